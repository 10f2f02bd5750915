"""What telemetry hears from the gate."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, Literal, Protocol

from tripgate.activities.fleet.breaker import Breaker
from tripgate.circuits.call_counts import Tally
from tripgate.circuits.failures import FailureDetails
from tripgate.circuits.machine import State
from tripgate.circuits.status import Status


@dataclass(frozen=True, slots=True)
class CallRecord:
    """One call to a model, or one that was skipped. It holds no prompt and no output."""

    status: Status  # The circuit, as this worker last saw it.
    state: State
    verdict: Literal["usable", "noop", "refused", "error", "skipped"]
    outcome: Literal["good", "failed", "neutral", "skipped"]
    signature: str | None = None
    shadow: bool = False  # With the outcome `skipped`: the model was called all the same.
    failure: FailureDetails | None = None
    by_provider: bool = False  # With the outcome `skipped`: it was the provider's circuit that skipped it.


class Observer(Protocol):
    """The methods run in the activity's context, on its event loop, and must neither block nor raise."""

    def __bool__(self) -> bool:
        """False while nobody listens, so that callers need not even build a record."""

    def count(self, breaker: Breaker, tally: Tally, shadow: bool) -> None:
        """When an attempt ends, with what it adds to the counts of whole calls."""

    def begin(self) -> Any:
        """Before the activity's own code. The result is passed to `end`."""

    def end(self, begun: Any, record: CallRecord) -> None:
        """`begun` is None if the listening started during the call."""
