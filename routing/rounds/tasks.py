"""What passes between a round and the user's own code."""

from __future__ import annotations

from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from tripgate.circuits.policy import Duration, seconds
from tripgate.routing.pool import Executor
from tripgate.routing.rounds.rules import DEFAULT_TYPE, check_weights

Role = Literal["primary", "auditor", "reference"]


@dataclass(frozen=True)
class Task:
    """A question for a group of executors.

    Args:
        type: One of the `types` in the rules.
        known: The right answer, if there is one.
        expect: `"text"`, or `"json"` for an object.
        deadline: By default, the one in the rules.
        exact: The fields of the answer that are deterministic, or True for all of it.
        weights: How much each field counts in agreement. A field that is left out counts 1.
        digest: True if primaries must declare a digest, or the very digest that they must declare.
        trace: Whether primaries must give a trace.
        data: Anything else that your code needs. It comes back as your converter decodes it without a type.
    """

    prompt: str
    _: KW_ONLY
    type: str = DEFAULT_TYPE
    expect: Literal["text", "json"] = "text"
    known: Any = None
    deadline: Duration | None = None
    exact: bool | list[str] = False
    weights: dict[str, float] = field(default_factory=dict)
    digest: bool | str = False
    trace: bool = False
    data: Any = None

    def __post_init__(self) -> None:
        kinds = {"prompt": str, "type": str, "exact": bool | list, "digest": bool | str, "trace": bool}
        for name, kind in kinds.items():
            if not isinstance(value := getattr(self, name), kind):
                wanted = getattr(kind, "__name__", kind)
                raise TypeError(f"a task's {name} must be {wanted}, not {type(value).__name__}")
        if self.expect not in ("text", "json"):
            raise ValueError(f'a task\'s expect must be "text" or "json", not {self.expect!r}')
        if isinstance(self.exact, list) and not all(isinstance(name, str) for name in self.exact):
            raise TypeError("a task's exact must list the names of fields")
        if self.expect == "text" and (self.weights or (self.exact and isinstance(self.exact, list))):
            raise ValueError('a text answer has no fields to name in exact or weights: pass expect="json"')
        if self.expect == "json" and not isinstance(self.known, dict | None):
            raise TypeError(f"a JSON task's known answer must be a dict, not {type(self.known).__name__}")
        if self.deadline is not None:
            object.__setattr__(self, "deadline", seconds("a task's deadline", self.deadline))
        check_weights("a task's weights", self.weights)


@dataclass(frozen=True)
class Assignment:
    """One call to make: send `prompt` to `executor`. It is the task's prompt with the probe worked in."""

    executor: Executor
    prompt: str
    task: Task
    role: Role
    deadline: float
    nonce: bytes
    probe: str


@dataclass(frozen=True)
class Answer:
    """An executor's output with what it declares. Where a task asks for neither, return the output alone."""

    output: Any
    _: KW_ONLY
    digest: str | None = None
    trace: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.digest, str):  # It comes from the executor, so a wrong one must not raise.
            object.__setattr__(self, "digest", None)
