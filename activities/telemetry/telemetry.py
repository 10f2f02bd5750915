"""Takes a worker's calls and transitions to whichever back ends the process has."""

from __future__ import annotations

import asyncio
import contextvars
import itertools
import logging
import time
from typing import TYPE_CHECKING, Literal

from opentelemetry import trace
from opentelemetry.context import Context

from tripgate.activities.background import logger
from tripgate.activities.fleet.breaker import Breaker
from tripgate.activities.fleet.connection import FleetConnection
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.telemetry import providers
from tripgate.activities.telemetry.attributes import event_attributes
from tripgate.activities.telemetry.call_trace import CallTrace
from tripgate.activities.telemetry.langfuse_client import ClientChoice, provider_of, registered_clients
from tripgate.activities.telemetry.log_events import EventLog
from tripgate.activities.telemetry.meters import process_meters
from tripgate.activities.telemetry.shutdown import shut_down
from tripgate.activities.telemetry.skips import TICK_SECONDS, SkipCounter
from tripgate.circuits.call_counts import Tally
from tripgate.circuits.events import SKIPPED_CALL, WARNINGS, Event
from tripgate.circuits.policy import Policy
from tripgate.fallbacks.context import CIRCUIT_OPEN

if TYPE_CHECKING:
    from langfuse import Langfuse

_EVENT_SPAN = "tripgate.event"
_COMPLAINT_SECONDS = 60


class Telemetry:
    """The gate's observer, and the receiver of events for telemetry."""

    def __init__(
        self, fleet: FleetConnection, defaults: Policy, langfuse: Langfuse | Literal[False] | None
    ) -> None:
        self._fleet, self._defaults = fleet, defaults
        self._tracer = trace.get_tracer("tripgate")
        self._log = EventLog()
        self._meters = process_meters()
        self._meters.fleets.append(fleet)
        self._skips = SkipCounter(self._emit_skips)
        self._skip_numbers = itertools.count(1)
        self._ticker: asyncio.TimerHandle | None = None
        self._error_trap = _ErrorTrap()
        self._choice = ClientChoice(langfuse)
        with self._error_trap:
            self._choice.start()

    def __bool__(self) -> bool:
        choice = self._choice
        if providers.has_any() or choice.client is not None:
            return True
        return choice.searching and bool(registered_clients())

    def begin(self) -> CallTrace | None:
        with self._error_trap:
            return CallTrace(self._tracer, self._choice)
        return None

    def end(self, begun: CallTrace | None, record: CallRecord) -> None:
        with self._error_trap:
            (begun or CallTrace(self._tracer, self._choice)).finish(record)
        with self._error_trap:
            self._meters.count_call(record)
        if record.outcome == "skipped":
            self._skips.add(record)
            self._keep_ticking()

    def count(self, breaker: Breaker, tally: Tally, shadow: bool) -> None:
        if providers.has_metrics():
            with self._error_trap:
                self._meters.count_whole_call(breaker.key, tally, shadow)

    async def __call__(self, event: Event) -> None:
        """Never fails: a retry would repeat the event in the back ends that took it."""
        level = logging.WARNING if event.name in WARNINGS else logging.INFO
        logger.log(
            level, "Circuit %s is %s%s: %r", event.key, event.word, " (shadow)" * event.shadow, event.reason
        )
        with self._error_trap:
            self._meters.count_transition(event)
        self._emit(event)

    async def stop(self) -> None:
        if self._ticker:
            self._ticker.cancel()
        self._skips.flush()
        self._meters.fleets.remove(self._fleet)
        if own := self._choice.own:

            def close_own_client() -> None:
                own.shutdown()
                provider_of(own).shutdown()

            await asyncio.to_thread(shut_down, [close_own_client])

    def _keep_ticking(self) -> None:
        if self._ticker is None and not self._skips.idle:
            loop = asyncio.get_running_loop()
            self._ticker = loop.call_later(TICK_SECONDS, self._tick, context=contextvars.Context())

    def _tick(self) -> None:
        self._ticker = None
        self._skips.tick()
        self._keep_ticking()

    def _emit_skips(self, record: CallRecord, count: int) -> None:
        status, fleet = record.status, self._fleet
        circuit = status.key.workflow_id
        follower = fleet.followers.get(circuit)
        policy = status.policy or (
            follower.local_circuit.policy if isinstance(follower, Breaker) else self._defaults
        )
        # The view is still closed where this worker skips on its own alarm.
        cooldown = policy.cooldown if status.state == "closed" else status.cooldown
        event = Event(
            SKIPPED_CALL,
            id=f"{circuit}@{fleet.process.reporter}.{next(self._skip_numbers)}",
            at=time.time(),
            component=status.component,
            action=status.action,
            executor=status.executor,
            state=record.state,
            previous=record.state,
            reason=CIRCUIT_OPEN if status.state == "closed" else status.reason,
            window_ms=round(policy.window * 1000),
            cooldown_ms=None if cooldown is None else round(cooldown * 1000),
            failure_counts=status.failure_counts,
            shadow=record.shadow,
            count=count,
        )
        self._emit(event)

    def _emit(self, event: Event) -> None:
        attributes, at = event_attributes(event), int(event.at * 1e9)
        span: trace.Span = trace.INVALID_SPAN
        with self._error_trap:
            if client := self._choice.current():
                from tripgate.activities.telemetry.langfuse_trace import record_event

                record_event(client, event)
        with self._error_trap:
            # Log events go nowhere in an application that has only tracing.
            span = self._tracer.start_span(_EVENT_SPAN, Context(), attributes=attributes, start_time=at)
            span.add_event(event.name, attributes, at)
            span.end(at)
        with self._error_trap:
            self._log.emit(
                event.name,
                span,
                warning=event.name in WARNINGS,
                timestamp=at,
                body=f"{event.name} {event.key}",
                attributes=attributes,
            )


class _ErrorTrap:
    """Keeps a back end's exception from the call and from the other back ends, and logs one a minute."""

    def __init__(self) -> None:
        self._quiet_until = 0.0

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> bool:
        if not isinstance(error, Exception):
            return False
        if time.monotonic() >= self._quiet_until:
            self._quiet_until = time.monotonic() + _COMPLAINT_SECONDS
            logger.warning("Telemetry failed; calls are not affected", exc_info=error)
        return True
