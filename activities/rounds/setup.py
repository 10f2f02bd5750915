"""The user's side of a pool's rounds, and how to call it."""

from __future__ import annotations

import asyncio
import contextvars
import inspect
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

from tripgate.activities.gate.declared import Gate
from tripgate.circuits.keys import CircuitKey, checked_name
from tripgate.routing.pool import Executor, Pool
from tripgate.routing.rounds.checks import Checks
from tripgate.routing.rounds.rules import MAX_EXECUTORS, Rules

Function = Callable[..., Any]


@dataclass(frozen=True)
class Setup:
    key: CircuitKey
    pool: Pool
    fetch: Function
    call: Function
    reference: str | Executor | Function | None
    publish: Function | None
    checks: Checks
    rules: Rules

    def __post_init__(self) -> None:
        for name, kind in (("pool", Pool), ("checks", Checks), ("rules", Rules)):
            if not isinstance(value := getattr(self, name), kind):
                raise TypeError(f"{name} must be an instance of {kind.__name__}, not {value!r}")
        if (size := len(self.pool.executors)) > MAX_EXECUTORS:
            raise ValueError(f"rounds take a pool of at most {MAX_EXECUTORS} executors, not {size:,}")
        for name in ("eligible", "read", "valid", "valid_trace", "quality", "agreement", "quick_agreement"):
            if inspect.iscoroutinefunction(getattr(self.checks, name)):  # Its coroutine would count as a yes.
                raise TypeError(f"the check {name} cannot be async; it runs in a thread, and may block")
        _check_function("fetch", self.fetch, "wanted")
        _check_function("call", self.call, "assignment")
        if self.publish is not None:
            _check_function("publish", self.publish, "weights", "round")
        if isinstance(self.reference, str):
            if self.declared(checked_name("reference", self.reference)) is None:
                raise ValueError(
                    f"the pool has no executor named {self.reference!r}. For a reference outside the pool, "
                    f"pass Executor({self.reference!r})"
                )
        elif not isinstance(self.reference, Executor | None):
            _check_function("reference", self.reference, "assignment")

    @property
    def reference_name(self) -> str | None:
        if isinstance(self.reference, Executor):
            return self.reference.name
        return self.reference if isinstance(self.reference, str) else None

    def declared(self, name: str) -> Executor | None:
        return next((executor for executor in self.pool.executors if executor.name == name), None)


def _check_function(name: str, function: Any, *arguments: str) -> None:
    try:
        inspect.signature(function).bind(*arguments)
    except TypeError:
        raise TypeError(f"{name} must be a function of ({', '.join(arguments)}), not {function!r}") from None
    if Gate.of(function):
        raise TypeError(f"{name} must not be gated: a round has to reach the very executor that it picked")


async def invoke(function: Function, *arguments: Any) -> Any:
    """A sync function gets a thread of its own: time spent queueing for one would make an executor late."""
    if inspect.iscoroutinefunction(function):
        return await function(*arguments)
    thread = ThreadPoolExecutor(1, "tripgate-round")
    try:
        result = await asyncio.wrap_future(
            thread.submit(contextvars.copy_context().run, function, *arguments)
        )
    finally:
        thread.shutdown(wait=False)
    return await result if inspect.isawaitable(result) else result
