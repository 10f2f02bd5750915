"""The numbers of a verification round."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.keys import checked_name
from tripgate.circuits.policy import Duration, seconds, whole

DEFAULT_TYPE = "default"
MAX_CALLS = 200
MAX_EXECUTORS = 500
MAX_TYPES = 16
MAX_TYPE_LENGTH = 40
_ROUND_BYTES = 1_800_000  # Temporal refuses a payload over 2 MB.

_COUNTS = {
    "tasks": MAX_CALLS,
    "primaries": 10,
    "publish_every": 10_000,
    "collusion_rounds": 100,
    "flag_limit": 100,
}
_FRACTIONS = (
    "auditor_time",
    "alpha",
    "agreement",
    "collusion_above",
    "collusion_below",
    "violation_factor",
    "pass_bonus",
    "fail_factor",
    "digest_factor",
)


def fraction(name: str, value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be a number from 0 to 1, not a {type(value).__name__}")
    if not 0 <= value <= 1:
        raise ValueError(f"{name} must be from 0 to 1, not {value!r}")
    return float(value)


def check_weights(name: str, weights: object) -> None:
    if not isinstance(weights, dict):
        raise TypeError(f"{name} must be a dict of names and weights, not a {type(weights).__name__}")
    for key, weight in weights.items():
        checked_name(f"a name in {name}", key)
        if isinstance(weight, bool) or not isinstance(weight, int | float) or not 1e-6 <= weight <= 1e6:
            raise ValueError(f"{name}[{key!r}] must be a number from 0.000001 to 1,000,000, not {weight!r}")


@dataclass(frozen=True, kw_only=True)
class Rules:
    """How large a round is, and what its findings cost. Durations are seconds or `timedelta`.

    | Result | Task score | Trust, from 0 to 1 |
    |---|---|---|
    | `late`, `failed` (`call` raised), `unchecked` (your check raised) | none | |
    | `invalid`: unparsable, too large or without the probe | 0 | |
    | `violation`: a required field, digest or trace is missing | 0 | times `violation_factor` |
    | `valid` | 1, or its agreement with `known` | |
    | Rerun `passed` | kept | plus `pass_bonus` |
    | Rerun `failed` | 0, unless `known` set it | times `fail_factor` |
    | Rerun `wrong digest`: the reference declares another | likewise | times `digest_factor` |
    | Rerun `inconclusive`: cannot tell, or the reference fails or contradicts `known` | kept | |

    A primary earns a collusion flag when, over `collusion_rounds`, it agrees above `collusion_above` with a fellow
    primary and below `collusion_below` with the auditors, and known answers or the reference speak against it.

    A task or an answer may take `max_bytes`, which is 18,750 by default.

    Args:
        types: The task types, each with its base weight in a round's score.
        deadline: For a task that has none of its own.
        auditor_time: The part of a task's deadline that auditors get.
        cap: No executor is waited for beyond this time after the round began.
        agreement: Two answers match when they agree this much, and their exact fields are equal.
        alpha: The weight of the latest round in the running score.
        apply_weights: False keeps the weights from the pool. Penalties and rerun verdicts still reach it.
        flag_limit: An executor with this many collusion flags is barred from rounds, and its weight is 0, until it
            is pardoned.
    """

    tasks: int = 12
    types: dict[str, float] = field(default_factory=lambda: {DEFAULT_TYPE: 1.0})
    primaries: int = 3
    auditors: int = 2
    deadline: Duration = 60
    auditor_time: float = 0.75
    cap: Duration = 150
    rerun_deadline: Duration = 300
    agreement: float = 0.7
    alpha: float = 0.2
    publish_every: int = 5
    apply_weights: bool = True
    collusion_rounds: int = 30
    collusion_above: float = 0.9
    collusion_below: float = 0.6
    flag_limit: int = 3
    violation_factor: float = 0.5
    pass_bonus: float = 0.02
    fail_factor: float = 0.7
    digest_factor: float = 0.5

    def __post_init__(self) -> None:
        for name, most in _COUNTS.items():
            whole(name, getattr(self, name), most)
        if self.auditors != 0:
            whole("auditors", self.auditors, 10)
        for name in _FRACTIONS:
            fraction(name, getattr(self, name))
        for name in ("auditor_time", "alpha"):
            if getattr(self, name) == 0:
                raise ValueError(f"{name} must be more than 0")
        for name in ("deadline", "cap", "rerun_deadline"):
            object.__setattr__(self, name, seconds(name, getattr(self, name)))
        if not isinstance(self.apply_weights, bool):
            raise TypeError(f"apply_weights must be True or False, not {self.apply_weights!r}")
        check_weights("types", self.types)
        if not 1 <= len(self.types) <= MAX_TYPES or max(map(len, self.types)) > MAX_TYPE_LENGTH:
            raise ValueError(f"types needs 1 to {MAX_TYPES} names of at most {MAX_TYPE_LENGTH} characters")
        if (calls := self.tasks * (self.primaries + self.auditors)) > MAX_CALLS:
            raise ValueError(f"a round makes at most {MAX_CALLS} calls, and these rules ask for {calls}")

    @property
    def max_bytes(self) -> int:
        """Of a task, and of an answer. A rerun holds the task, its prompt, the consensus and the answers."""
        return _ROUND_BYTES // (self.tasks * (self.primaries + self.auditors + 3))
