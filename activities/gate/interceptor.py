"""Runs gates. An interceptor is the one place that is async for every kind of activity."""

from __future__ import annotations

import functools
from dataclasses import replace
from typing import Any

from temporalio import activity
from temporalio.client import Client
from temporalio.worker import (
    ActivityInboundInterceptor,
    ActivityOutboundInterceptor,
    ExecuteActivityInput,
    Interceptor,
    WorkflowInterceptorClassInput,
)

from tripgate.activities.background import logger
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.circuit_route import through_circuit
from tripgate.activities.gate.decorator import Gate, run_admitted, running_gate
from tripgate.activities.gate.fairness_key import PassFairnessKey
from tripgate.activities.gate.hopeless import is_long_text, refuse_if_too_large
from tripgate.activities.gate.pool_route import through_pool
from tripgate.activities.gate.pulse import Pulse
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.gate.result import Gated, annotated
from tripgate.activities.sdk_internals import last_interceptor


class GateInterceptor(Interceptor):
    """One for each worker. `runtime` is set for as long as the worker runs."""

    runtime: BreakerRegistry

    def __init__(self, plugin: object, client: Client | None = None) -> None:
        self.client = client
        self.plugin = plugin
        self.named: dict[str, Gate] = {}  # For activities that have no decorator.

    def intercept_activity(self, next: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
        return _Outer(next, self)

    def workflow_interceptor_class(self, input: WorkflowInterceptorClassInput) -> type[PassFairnessKey]:
        return PassFairnessKey


class _Outer(ActivityInboundInterceptor):
    """Adds the facts to the result, after the other interceptors have seen the plain value."""

    def __init__(self, next: ActivityInboundInterceptor, owner: GateInterceptor) -> None:
        self.next = next
        self._owner = owner
        self._outbound: ActivityOutboundInterceptor | None = None

    def init(self, outbound: ActivityOutboundInterceptor) -> None:
        timeout = outbound.info().heartbeat_timeout
        self._outbound = Pulse(outbound, timeout.total_seconds()) if timeout else outbound
        self.next.init(self._outbound)

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        gate = Gate.of(input.fn)
        if gate is None and self._owner.named:
            gate = self._owner.named.get(activity.info().activity_type)
        if gate is None or (gate.adapter.calls_model and not gate.adapter.calls_model(input.args)):
            return await self.next.execute_activity(input)
        # The gate goes last in this activity's chain whatever the order of plugins, so that it works inside
        # their spans and sees the activity's own exceptions.
        last = last_interceptor(self)
        inner = last.next = _Inner(last.next, self._outbound, self._owner.runtime, gate)
        value = await self.next.execute_activity(input)
        call = inner.call
        # Measuring takes time, so it waits for the limit. A local activity is run again with no count kept.
        measured = call and (
            call.at_limit or (call.info.is_local and not call.hands_off and is_long_text(value))
        )
        if inner.result is not None:
            circuit = call.fell_back_from if call else None
            value = annotated(inner.result, value, activity.payload_converter(), circuit)
        if call and measured and self._owner.client:
            await refuse_if_too_large(value, self._owner.client, call.info)
        return value


class _Inner(ActivityInboundInterceptor):
    def __init__(
        self,
        next: ActivityInboundInterceptor,
        outbound: ActivityOutboundInterceptor | None,
        registry: BreakerRegistry,
        gate: Gate,
    ) -> None:
        self._outbound = outbound
        self.call: Attempt | None = None
        self.next = next
        self._registry = registry
        self._gate = gate
        self.result: Gated[Any] | None = None

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        now = self._registry.fleet.clock.now()
        call = self.call = Attempt.begin(self._registry, self._gate, input, self.next, self._outbound, now)
        pool = self._gate.pool
        try:
            result = await (through_pool(call, pool, now) if pool else through_circuit(call, now))
        except Exception as error:
            if not self._registry.is_shadow(self._gate) or (call.ran and call.ran.error is error):
                raise
            logger.error("A gate in shadow mode raised %s, so the call goes unwatched", type(error).__name__)
        else:
            if isinstance(result, Gated):
                self.result = result
            return result.value
        finally:
            call.ran, ran = None, call.ran  # They refer to each other, and would wait for the collector.
            if call.head_start:
                call.head_start.drop()
        if ran is None:
            return await self._without_gate(input)
        if ran.error:
            raise ran.error
        return ran.value

    async def _without_gate(self, input: ExecuteActivityInput) -> Any:
        pool = self._gate.pool
        executor = next(iter(pool.executors), None) if pool else None
        if input.executor:
            input = replace(input, fn=functools.partial(run_admitted, input.fn, executor))
        token = running_gate.set((self._gate, executor))
        try:
            return await self.next.execute_activity(input)
        finally:
            running_gate.reset(token)
