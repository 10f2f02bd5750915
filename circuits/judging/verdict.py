"""What judging concludes, and the exception with which user code concludes it."""

import re
from dataclasses import dataclass, field
from typing import Any, Literal

from tripgate.circuits.judging import signatures

MAX_SIGNATURE_LENGTH = 64
_UNSAFE_IN_A_LABEL = re.compile(r"[^\w.:/ -]")


@dataclass(frozen=True, slots=True)
class Verdict:
    """The judgement of one output.

    `value` is the normalized or parsed answer. `error` is set only when the user's own checker or validator
    crashed: the output is then let through unchecked, under the signature `inference_checker_error`.
    `unread` says that the output is usable only because no rule reads its shape. `provider_error` is the error
    that a response held in place of an answer, which the gate sorts as it would that error's exception.
    """

    kind: Literal["usable", "noop", "refused"]
    signature: str | None = None
    value: Any = None
    error: Exception | None = field(default=None, compare=False, repr=False)
    unread: bool = field(default=False, compare=False, repr=False)
    provider_error: object = field(default=None, compare=False, repr=False)


class NoOp(Exception):
    """Raise it from an activity or a checker to report that the model gave nothing usable."""

    provider_error: object = None  # The error that the provider put in its response, if any.

    def __init__(self, signature: str = signatures.UNNAMED) -> None:
        self.signature = bounded_signature(signature)
        super().__init__(self.signature)


def raised_for(verdict: Verdict) -> NoOp:
    error = NoOp(verdict.signature or signatures.UNNAMED)
    error.provider_error = verdict.provider_error
    return error


def reported_by(error: NoOp) -> Verdict:
    return Verdict("noop", error.signature, provider_error=error.provider_error)


def bounded_signature(signature: object) -> str:
    """Make a user's signature fit for histories and metric labels."""
    name = signature if isinstance(signature, str) else str(signature or "")
    return _UNSAFE_IN_A_LABEL.sub("_", name[:MAX_SIGNATURE_LENGTH]).strip() or signatures.UNNAMED


def usable(value: object) -> Verdict:
    return Verdict("usable", None, value)


def unread(value: object) -> Verdict:
    return Verdict("usable", None, value, unread=True)


def noop(signature: str) -> Verdict:
    return Verdict("noop", signature)


def refused(signature: str) -> Verdict:
    return Verdict("refused", signature)


def unchecked(value: object, error: Exception) -> Verdict:
    return Verdict("usable", signatures.CHECKER_ERROR, value, error)
