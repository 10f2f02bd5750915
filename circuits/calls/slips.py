"""An agent's slip: a no-op in the middle of a run, which another try will probably mend.

A fallback would end the run with its work half done, so the model first gets more tries at the turn.
Only the slip that has no try left counts against the circuit.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

from tripgate.circuits.calls.budget import Budget
from tripgate.circuits.calls.results import NO_OP, Remedy

# Unless the user gives `max_attempts`. Its default is the policy's threshold, which can be large, and unlike an
# error each of these tries is paid for.
_TRIES = 3

# What the framework does when it gets the response.
Framework = Literal[
    "gives up",  # It ends the run, or fails.
    "may repair",  # That depends on what the request does not show, such as the kind of tool.
    "repairs",  # It tells the model what was wrong, and asks again.
    "must get it",  # The provider has stored a tool call, and refuses every turn until that has an output.
]


@dataclass(frozen=True, slots=True)
class Slip:
    framework: Framework = "gives up"
    earlier: int = 0  # The slips just before this one that the framework has answered.
    can_repeat: bool = True  # False if the provider has stored the request, and would store it twice.


def remedy_for(slip: Slip, budget: Budget, now: float, *, has_tries: bool) -> Remedy | None:
    """`has_tries` is False where a no-op goes straight to the fallback, as that of a probe does."""
    if slip.framework == "must get it":
        return "repair"
    tries = budget.max_attempts.number if budget.max_attempts.is_given else _TRIES
    tries_left = tries - slip.earlier - 1
    if not has_tries or tries_left <= 0:
        return None
    can_ask_again = (
        slip.can_repeat
        and not budget.is_out_of_attempts
        and budget.options.attempt - budget.history.left_to_retries <= tries_left
        and budget.is_repeated(NO_OP, now)
    )
    has_asked_again = slip.earlier or budget.options.attempt > 1
    if slip.framework == "repairs" or (
        slip.framework == "may repair" and (has_asked_again or not can_ask_again)
    ):
        return "repair"
    return "ask again" if can_ask_again else None
