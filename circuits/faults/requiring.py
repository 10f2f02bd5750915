"""Judge a response inside the activity, before the activity takes it apart."""

from typing import TypeVar

from tripgate.circuits.judging import Expect, judge, signatures
from tripgate.circuits.judging.verdict import raised_for

T = TypeVar("T")


class Refused(Exception):
    """The model or its provider declined the request. Not a `NoOp`, because it does not count."""

    def __init__(self, signature: str = signatures.REFUSED) -> None:
        self.signature = signature
        super().__init__(signature)


def require_answer(
    response: T, expect: Expect = "text", *, allow_cut_off: bool = True, allow_unfinished: bool = False
) -> T:
    """Return `response` if it holds an answer. Otherwise raise, so that the gate's fallback answers.

    Raises `NoOp` for a no-op and `Refused` for a refusal. The options are those of `judge`.
    """
    verdict = judge(response, expect, allow_cut_off=allow_cut_off, allow_unfinished=allow_unfinished)
    if verdict.kind == "noop":
        raise raised_for(verdict)
    if verdict.kind == "refused":
        raise Refused(verdict.signature or signatures.REFUSED)
    return response
