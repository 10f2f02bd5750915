"""All that Tripgate reads of Python's frames and bytecode. A release of Python can break only this.

It serves guesses about code that has not said what it got, as `require_answer` would have.
"""

import dis
from dataclasses import dataclass
from functools import lru_cache
from types import CodeType, FrameType
from typing import Any

_LONGEST_CODE = 100_000
_VARIABLES = ("FAST", "DEREF", "NAME", "CLOSURE")


@dataclass(frozen=True, slots=True)
class VariableAssignment:
    name: str
    offset: int
    reads: frozenset[str]
    by_loop: bool


@dataclass(frozen=True, slots=True)
class Flow:
    reads: frozenset[str]
    """What the statement that was running reads."""
    attributes: frozenset[str]
    """The attributes that the function had read by then, of any object."""
    assignments: tuple[VariableAssignment, ...]
    """Those above the statement, in order."""

    def sources(self, name: str) -> set[str]:
        return {source for each in self.assignments if each.name == name for source in each.reads}

    def assigned_at(self, name: str) -> int:
        return max((each.offset for each in self.assignments if each.name == name), default=-1)


@dataclass(frozen=True, slots=True)
class Call:
    """A function's call, as it stood when it raised or returned."""

    _frame: FrameType
    _offset: int = -1  # Of the instruction that raised.

    @property
    def module(self) -> str:
        name = self._frame.f_globals.get("__name__")
        return name if isinstance(name, str) else ""

    @property
    def function(self) -> str:
        return self._frame.f_code.co_name

    @property
    def parameters(self) -> tuple[str, ...]:
        code = self._frame.f_code
        return code.co_varnames[: code.co_argcount]

    def variables(self) -> dict[str, Any]:
        return dict(self._frame.f_locals)

    def flow(self) -> Flow:
        """Which variables the statement that raised reads, and which those were computed from."""
        return _flow_to(self._frame.f_code, self._offset)


def calls_in(error: BaseException) -> list[Call]:
    """From where the exception was caught to where it was raised."""
    calls, traceback = [], error.__traceback__
    while traceback:
        calls.append(Call(traceback.tb_frame, traceback.tb_lasti))
        traceback = traceback.tb_next
    return calls


def call_of(coroutine: object) -> Call | None:
    """Taken before the coroutine runs, it still has the variables after the coroutine has returned."""
    frame = getattr(coroutine, "cr_frame", None)
    return Call(frame) if frame else None


@lru_cache(maxsize=256)
def _flow_to(code: CodeType, offset: int) -> Flow:
    """Read `code` from its start to the instruction at `offset`. Branches are not told apart."""
    reads: set[str] = set()
    attributes: set[str] = set()
    assignments: list[VariableAssignment] = []
    line, looping, ended = None, False, False
    for step in dis.get_instructions(code) if len(code.co_code) <= _LONGEST_CODE else ():
        if step.offset > offset:
            break
        here = step.positions.lineno if step.positions else None
        # A comprehension stores in mid-statement, so a statement ends only with its line.
        if ended and here not in (None, line):
            reads, ended = set(), False
        line = here or line
        stored, loaded = _variables(step)
        assignments += (VariableAssignment(name, step.offset, frozenset(reads), looping) for name in stored)
        if stored and loaded:  # One instruction may end a statement and start the next.
            reads |= {*stored}
        reads.update(loaded)
        if step.opname in ("LOAD_ATTR", "LOAD_METHOD"):
            attributes.add(step.argval)
        if step.opname in ("FOR_ITER", "GET_ANEXT"):
            looping = True
        elif step.opname.startswith(("STORE_", "POP_TOP", "POP_JUMP", "RETURN_")):
            looping, ended = False, not loaded
    return Flow(frozenset(reads), frozenset(attributes), tuple(assignments))


def _variables(step: dis.Instruction) -> tuple[list[str], list[str]]:
    """The variables that one instruction stores, and those it loads."""
    if not any(kind in step.opname for kind in _VARIABLES) or "AND_CLEAR" in step.opname:
        return [], []
    verbs = [word for word in step.opname.split("_") if word in ("STORE", "LOAD")]
    names = step.argval if isinstance(step.argval, tuple) else (step.argval,)
    pairs = list(zip(verbs, names, strict=False))
    return [name for verb, name in pairs if verb == "STORE"], [name for verb, name in pairs if verb == "LOAD"]
