"""Runs gates. An interceptor is the one place that is async for every kind of activity."""

from __future__ import annotations

import functools
import time
from dataclasses import replace
from typing import Any

from temporalio import activity
from temporalio.client import Client
from temporalio.worker import (
    ActivityInboundInterceptor,
    ActivityOutboundInterceptor,
    ExecuteActivityInput,
)

from tripgate.activities.background import logger
from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.fallback_watch import WATCHED_HEADER
from tripgate.activities.gate.heartbeats import Heartbeats, HeartbeatWatch
from tripgate.activities.gate.registry import BreakerRegistry
from tripgate.activities.gate.result import Gated, annotated
from tripgate.activities.gate.run import Reply, Run
from tripgate.activities.gate.running import run_admitted, running_gate
from tripgate.activities.gate.spares import has_spares, seat_on
from tripgate.activities.gate.too_large import is_long_text, refuse_if_too_large
from tripgate.activities.gate.worker_facts import WorkerFacts
from tripgate.activities.gate.workflows_interceptor import WorkflowsInterceptor
from tripgate.activities.sdk_internals import last_interceptor


class GateInterceptor(WorkflowsInterceptor):
    """One for each worker. `runtime` is set for as long as the worker runs."""

    runtime: BreakerRegistry

    def __init__(self, plugin: object, client: Client | None, worker: WorkerFacts) -> None:
        self.client = client
        self.worker = worker
        self.plugin = plugin
        self.named: dict[str, Gate] = {}  # For activities that have no decorator.

    def intercept_activity(self, next: ActivityInboundInterceptor) -> ActivityInboundInterceptor:
        return _Outer(next, self)


class _Outer(ActivityInboundInterceptor):
    """Adds the facts to the result, after the other interceptors have seen the plain value."""

    def __init__(self, next: ActivityInboundInterceptor, owner: GateInterceptor) -> None:
        self.next = next
        self._owner = owner
        # The gate goes last in the chain whatever the order of plugins, so that it works inside their spans
        # and sees the activity's own exceptions.
        last = last_interceptor(self)
        self._inner = last.next = _Inner(last.next, owner)

    def init(self, outbound: ActivityOutboundInterceptor) -> None:
        if timeout := outbound.info().heartbeat_timeout:
            outbound = self._inner.watch = HeartbeatWatch(outbound, timeout.total_seconds())
        self.next.init(outbound)

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        gate, inner = Gate.of(input.fn), self._inner
        if gate is None and self._owner.named:
            gate = self._owner.named.get(activity.info().activity_type)
        if gate is None or (gate.adapter.is_gated and not gate.adapter.is_gated(input.args)):
            return await self.next.execute_activity(input)
        inner.gate = gate
        if gate.adapter.unlinked:
            input = replace(input, args=gate.adapter.unlinked(input.args))
        value = await self.next.execute_activity(input)
        if inner.replied is None:
            return value
        attempt, reply = inner.replied
        info = attempt.info
        # Measuring takes time, so it waits for the limit. A local activity is run again with no count kept.
        is_measured = info.attempt >= attempt.max_attempts or (info.is_local and is_long_text(value))
        if facts := reply.facts or (Gated(None) if WATCHED_HEADER in input.headers else None):
            key = attempt.breaker.key
            circuit = (key.component, key.action) if facts.degraded else None
            provider = attempt.provider.key.provider if circuit and attempt.provider else None
            value = annotated(facts, value, activity.payload_converter(), circuit, provider)
        if is_measured and reply.mode == "enforce" and (client := self._owner.client):
            await refuse_if_too_large(value, client, info)
        return value


class _Inner(ActivityInboundInterceptor):
    """Another interceptor may call it more than once in an attempt."""

    def __init__(self, next: ActivityInboundInterceptor, owner: GateInterceptor) -> None:
        self.next = next
        self._owner = owner
        self._arrived = time.monotonic()
        self._heartbeats: Heartbeats | None = None
        self.watch: HeartbeatWatch | None = None
        self.gate: Gate | None = None
        self.replied: tuple[Attempt, Reply] | None = None  # For the latest call.

    def init(self, outbound: ActivityOutboundInterceptor) -> None:
        self._heartbeats = Heartbeats(outbound, self.watch)
        self.next.init(outbound)

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        gate, self.replied = self.gate, None
        if gate is None:
            return await _run_plainly(self.next, input)
        registry, client, worker = self._owner.runtime, self._owner.client, self._owner.worker
        is_shadow = registry.is_shadow(gate)
        sdk = _Witness(self.next) if is_shadow else self.next
        held = time.monotonic() - self._arrived
        try:
            attempt = Attempt(registry, gate, input, sdk, self._heartbeats, client, worker, held, is_shadow)
            reply = await Run(attempt).reply()
        except Exception as error:
            if not isinstance(sdk, _Witness) or error is sdk.error:
                raise
            logger.error("A gate in shadow mode raised %s, so the call goes unwatched", type(error).__name__)
            return await sdk.result_with_no_gate(gate, input)
        self.replied = attempt, reply
        return reply.value


class _Witness(ActivityInboundInterceptor):
    """Keeps what the activity itself came to, so that in shadow mode not even a fault of the gate changes it."""

    def __init__(self, next: ActivityInboundInterceptor) -> None:
        self.next = next
        self.error: Exception | None = None
        self._values: list[Any] = []

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        try:
            self._values.append(await self.next.execute_activity(input))
        except Exception as error:
            self.error = error
            raise
        return self._values[0]

    async def result_with_no_gate(self, gate: Gate, input: ExecuteActivityInput) -> Any:
        if self.error:
            raise self.error
        if self._values:
            return self._values[0]
        if input.executor:
            input = replace(input, fn=functools.partial(run_admitted, input.fn, gate.first_executor, False))
        token = running_gate.set((gate, gate.first_executor, False))
        try:
            return await _run_plainly(self.next, input)
        finally:
            running_gate.reset(token)


async def _run_plainly(sdk: ActivityInboundInterceptor, input: ExecuteActivityInput) -> Any:
    if not (input.executor and has_spares(input.executor)):
        return await sdk.execute_activity(input)
    seat = seat_on(input.executor)
    try:
        return await sdk.execute_activity(replace(input, executor=seat))
    finally:
        seat.close()
