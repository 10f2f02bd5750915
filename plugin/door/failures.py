"""What counts against a caller, and how the application says so."""

from __future__ import annotations

from collections import deque
from collections.abc import Mapping
from contextvars import ContextVar
from enum import StrEnum
from types import MappingProxyType

from tripgate.circuits.judging.verdict import bounded_signature


class Failure(StrEnum):
    """The usual failure types. Any other name will do as well."""

    INVALID_SIGNATURE = "invalid_signature"
    INPUT_VALIDATION = "input_validation"
    PROOF_OF_WORK = "proof_of_work"
    QUOTA_EXCEEDED = "quota_exceeded"
    APPLICATION_ERROR = "application_error"


STATUSES: Mapping[int, str] = MappingProxyType(
    {
        **dict.fromkeys((400, 413, 414, 415, 422, 431), Failure.INPUT_VALIDATION),
        401: Failure.INVALID_SIGNATURE,
        403: Failure.APPLICATION_ERROR,
        429: Failure.QUOTA_EXCEEDED,
    }
)

# What the application said about this request, None being an excuse. A queue, as handlers may run in threads.
remarks: ContextVar[deque[str | None] | None] = ContextVar("tripgate_door_remarks", default=None)


def blame(failure: str) -> None:
    """Count the request being served against its caller, unless it ends in a fault of the server."""
    _remark(checked_failure(failure))


def excuse() -> None:
    """Count the request being served neither for nor against its caller, whatever its status."""
    _remark(None)


def checked_failure(failure: object) -> str:
    if not isinstance(failure, str) or not failure:
        raise TypeError(f'a failure type is a name, such as "proof_of_work", not {failure!r}')
    return bounded_signature(str(failure))


def checked_statuses(statuses: Mapping[int, str]) -> dict[int, str]:
    for status in statuses:
        if not isinstance(status, int) or not 400 <= status < 500:
            raise ValueError(
                f"statuses must be from 400 to 499, not {status!r}: a fault of the server never counts"
            )
    return {status: checked_failure(failure) for status, failure in statuses.items()}


def _remark(remark: str | None) -> None:
    if (said := remarks.get()) is not None:
        said.append(remark)
