"""What a gate must know about an activity that a framework owns."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from tripgate.circuits.calls.slips import Slip

Arguments = Sequence[Any]

FALLBACK_MODEL = "tripgate-fallback"  # The model's name in a response that a fallback made.
PASS: Any = object()  # In place of an answer: the activity ended well, with nothing to judge.


@dataclass(frozen=True)
class Adapter:
    """Each framework's module has `adapter_for(name, function, returns)`, which gives one of these or None."""

    # The part of the activity's result to judge, or PASS.
    answer: Callable[[Any], object]
    # The activity's result that says what a fallback returned. It raises TypeError if there can be none.
    result_for: Callable[[Any, Arguments], object]
    # The model that a request names, or None for the framework's default. Unset where requests cannot name one.
    model_of: Callable[[Arguments], str | None] | None = None
    # A copy of the arguments that asks the same of another model.
    with_model: Callable[[Arguments, str], Arguments] | None = None
    # False for a request that the gate must leave alone, as no fallback could stand in for its answer.
    is_gated: Callable[[Arguments], bool] | None = None
    # True for a request to which a healthy model may say nothing. An empty answer then passes, uncounted.
    may_be_empty: Callable[[Arguments], bool] | None = None
    # Only for an agent's turn: what can be done about a no-op. It takes the request, the result and its signature.
    slip_of: Callable[[Arguments, Any, str], Slip] | None = None
    # Gives a fallback's result the id from which a stored conversation goes on. It takes that result, the request,
    # and the model's unusable result or None.
    linked: Callable[[Any, Arguments, Any], object] | None = None
    # The same request, without any such id that only a fallback has made up.
    unlinked: Callable[[Arguments], Arguments] | None = None
    # The activity changes its arguments, so it gets a copy and the fallback gets the original.
    edits_request: bool = False
    # What `gate(..., answer=...)` starts from, where `answer` above is only a guess at the part to judge.
    whole: Callable[[Any], object] | None = None


def plain_slip(arguments: Arguments, result: object, signature: str) -> Slip:
    """For a framework that repairs nothing."""
    return Slip()
