"""A pool as its user declares it."""

from __future__ import annotations

import inspect
import json
import math
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field
from typing import Any, Literal

from tripgate.circuits.keys import checked_name
from tripgate.circuits.policy import Duration, Policy, seconds, whole
from tripgate.routing.backstop import Backstop

MAX_EXECUTORS = 2000
MAX_NAME_BYTES = 100_000  # In all, as the pool's workflow carries them in one payload.
MAX_STAKE = 1e18
SHORTEST_EPOCH = 1

DEFAULT_POLICY = Policy(
    3, 86400, 300, 1, rate=0.25, min_samples=4, max_samples=20, backoff=2, max_cooldown=3000
)
_DEFAULT_BACKSTOP = Backstop()

Filter = Callable[..., object]


def checked_stake(stake: object) -> float:
    if isinstance(stake, bool) or not isinstance(stake, int | float):
        raise TypeError(f"stake must be a number, not {stake!r}")
    if not (math.isfinite(stake) and 0 < stake <= MAX_STAKE):
        raise ValueError(f"stake must be more than 0 and at most {MAX_STAKE:g}, not {stake!r}")
    return float(stake)


@dataclass(frozen=True)
class Executor:
    """A model, provider or node that can do a pool's work.

    Args:
        stake: Its share of the traffic, relative to the others in its tier.
        tier: A higher tier gets traffic only when no lower one can take it.
        meta: Whatever the activity and the pool's filters need to know about it.
    """

    name: str
    stake: float = 1
    _: KW_ONLY
    tier: int = 0
    meta: Mapping[str, Any] = field(default_factory=dict, hash=False, repr=False)

    def __post_init__(self) -> None:
        checked_name("an executor's name", self.name)
        checked_stake(self.stake)
        if isinstance(self.tier, bool) or not isinstance(self.tier, int):
            raise TypeError(f"tier must be a whole number, not {self.tier!r}")
        if not isinstance(self.meta, Mapping):
            raise TypeError(f"meta must be a dict, not a {type(self.meta).__name__}")


class Pool:
    """Executors that can stand in for each other. Each gate that uses it keeps its own record of them.

    It holds up to 2,000 executors, whose names take up to 100 KB in all. If it does not fit its workflow's 40 KB memo
    even compressed, reading it takes a running worker.

    Args:
        policy: When an executor is excluded. By default the gate's, or else at over 25% misses in its last 4 to 20
            calls.
        filters: Each takes an executor, and the activity's arguments if it wants them, and says if it may be used.
            They are sync. If no executor passes, the fallback answers with the reason `no_executor`.
        tries: Executors that one attempt may try.
        try_timeout: Moves on from an executor that has not answered in this time, which always counts as a miss.
            Waiting for a thread is no part of it. A hung sync call gives its slot to a spare thread or process.
        all_excluded: `"use_all"` keeps work going when every candidate is excluded; `"fallback"` does not.
        epoch: How often to wipe exclusions and recent misses, but not trust or deactivations. By default, only when
            an operator says so.
        backstop: The slow test that deactivates an executor, or None for no such test.
    """

    def __init__(
        self,
        executors: Iterable[Executor],
        *,
        policy: Policy | None = None,
        filters: Iterable[Filter] = (),
        tries: int = 3,
        try_timeout: Duration | None = None,
        all_excluded: Literal["use_all", "fallback"] = "use_all",
        epoch: Duration | None = None,
        backstop: Backstop | None = _DEFAULT_BACKSTOP,
    ) -> None:
        self.executors = tuple(executors)
        for executor in self.executors:
            if not isinstance(executor, Executor):
                raise TypeError(f"a pool holds executors, as in Executor({executor!r})")
        if not 1 <= len(self.executors) <= MAX_EXECUTORS:
            raise ValueError(f"a pool needs 1 to {MAX_EXECUTORS:,} executors, not {len(self.executors):,}")
        name, count = Counter(executor.name for executor in self.executors).most_common(1)[0]
        if count > 1:
            raise ValueError(f"a pool has {count} executors named {name!r}")
        if len(json.dumps([executor.name for executor in self.executors])) > MAX_NAME_BYTES:
            raise ValueError(f"a pool's names may take {MAX_NAME_BYTES:,} bytes in all; put the rest in meta")
        if all_excluded not in ("use_all", "fallback"):
            raise ValueError(f'all_excluded must be "use_all" or "fallback", not {all_excluded!r}')
        if not isinstance(policy, Policy | None):
            raise TypeError(f"policy must be a Policy or None, not {policy!r}")
        if not isinstance(backstop, Backstop | None):
            raise TypeError(f"backstop must be a Backstop or None, not {backstop!r}")
        if epoch is not None and seconds("epoch", epoch) < SHORTEST_EPOCH:
            raise ValueError(f"epoch must be at least {SHORTEST_EPOCH} second, not {epoch!r}")
        if callable(filters):
            raise TypeError("filters must be a list of functions, as in filters=[in_region]")
        self.policy = policy
        self.tries = whole("tries", tries, 100)
        self.try_timeout = None if try_timeout is None else seconds("try_timeout", try_timeout)
        self.all_excluded = all_excluded
        self.epoch = None if epoch is None else seconds("epoch", epoch)
        self.backstop = backstop
        self._filters = [(test, _wants_arguments(test)) for test in filters]

    def allows(self, executor: Executor, arguments: Sequence[Any]) -> bool:
        """Whether the executor passes every filter, for a call with these arguments."""
        return all(test(executor, *arguments) if wants else test(executor) for test, wants in self._filters)


def _wants_arguments(test: Filter) -> bool:
    if not callable(test):
        raise TypeError(f"a filter must be a function, not {test!r}")
    if inspect.iscoroutinefunction(test):  # Its coroutine would count as a yes.
        raise TypeError(f"a filter cannot be async, as a pick never waits: {test!r}")
    signature = inspect.signature(test)
    try:
        signature.bind(None)
    except TypeError:
        return True
    return any(p.kind == p.VAR_POSITIONAL for p in signature.parameters.values())
