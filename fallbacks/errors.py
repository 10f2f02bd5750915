"""The error of a fallback that has no value to give."""

from __future__ import annotations

import dataclasses
from typing import Any

from temporalio.exceptions import ApplicationError, ApplicationErrorCategory

from tripgate.circuits.sync.reports import FORMAT
from tripgate.fallbacks.context import Why

UNAVAILABLE_TYPE = "TripgateUnavailable"


class Unavailable(ApplicationError):
    """The model cannot answer now. Temporal does not retry it; its `type` is `TripgateUnavailable`."""

    def __init__(self, why: Why, plan: dict[str, Any] | None = None) -> None:
        self.why = why
        self.plan = plan or {}  # What `execute_gated` should wait for.
        message = str(why)
        if self.plan:
            message += " Call the activity with execute_gated to wait, as its fallback asks."
        super().__init__(
            message,
            {"format": FORMAT, **dataclasses.asdict(why), "plan": self.plan},
            type=UNAVAILABLE_TYPE,
            non_retryable=True,
            category=ApplicationErrorCategory.BENIGN,
        )

    @property
    def retry_after(self) -> float | None:
        """Seconds until calling again may help, where that is known."""
        return self.why.retry_after

    @classmethod
    def within(cls, error: BaseException | None) -> Unavailable | None:
        """Find it among the causes of an error that has come through Temporal, which keeps no classes."""
        while error is not None:
            if isinstance(error, ApplicationError) and error.type == UNAVAILABLE_TYPE and error.details:
                details = error.details[0]
                names = [field.name for field in dataclasses.fields(Why)]
                why = Why(**{name: details[name] for name in names if name in details})
                return cls(why, details["plan"])
            error = error.__cause__
        return None
