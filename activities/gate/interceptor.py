"""Runs gates. An interceptor is the one place that is async for every kind of activity."""

from __future__ import annotations

from typing import Any

from temporalio import activity
from temporalio.worker import ActivityInboundInterceptor, ExecuteActivityInput, Interceptor

from tripgate.activities.gate.circuit_route import through_circuit
from tripgate.activities.gate.decorator import Gate
from tripgate.activities.gate.judged_call import Attempt
from tripgate.activities.gate.pool_route import through_pool
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.gate.result import Gated, annotated
from tripgate.activities.sdk_internals import last_interceptor


class GateInterceptor(Interceptor):
    """One for each worker. `runtime` is set for as long as the worker runs."""

    runtime: BreakerRegistry

    def __init__(self, plugin: object) -> None:
        self.plugin = plugin
        self.named: dict[str, Gate] = {}  # For activities that have no decorator.

    def intercept_activity(self, next: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
        return _Outer(next, self)


class _Outer(ActivityInboundInterceptor):
    """Adds the facts to the result, after the other interceptors have seen the plain value."""

    def __init__(self, next: ActivityInboundInterceptor, owner: GateInterceptor) -> None:
        self.next = next
        self._owner = owner

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        gate = Gate.of(input.fn)
        if gate is None and self._owner.named:
            gate = self._owner.named.get(activity.info().activity_type)
        if gate is None or (gate.adapter.calls_model and not gate.adapter.calls_model(input.args)):
            return await self.next.execute_activity(input)
        # The gate goes last in this activity's chain whatever the order of plugins, so that it works inside
        # their spans and sees the activity's own exceptions.
        last = last_interceptor(self)
        inner = last.next = _Inner(last.next, self._owner.runtime, gate)
        value = await self.next.execute_activity(input)
        return value if inner.result is None else annotated(inner.result, value, activity.payload_converter())


class _Inner(ActivityInboundInterceptor):
    def __init__(self, next: ActivityInboundInterceptor, registry: BreakerRegistry, gate: Gate) -> None:
        self.next = next
        self._registry = registry
        self._gate = gate
        self.result: Gated[Any] | None = None

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        now = self._registry.fleet.clock.now()
        call, pool = Attempt.begin(self._registry, self._gate, input, self.next, now), self._gate.pool
        result = await (through_pool(call, pool, now) if pool else through_circuit(call, now))
        if isinstance(result, Gated):
            self.result = result
        return result.value
