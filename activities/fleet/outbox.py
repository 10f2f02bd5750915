"""One circuit's unreported outcomes on this worker, and the pace at which they leave."""

from __future__ import annotations

import asyncio
import dataclasses
import random
from collections.abc import Callable, Coroutine
from contextvars import Context
from typing import Any

from tripgate.activities.fleet.connection import FleetConnection
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.policy import Policy
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.reports import OutcomeBuffer, Report, ReportEnvelope

_SECONDS_PER_REPORTER = 0.5  # Whatever its size, a fleet sends about two routine reports a second.
_SHORTEST_PAUSE = 2.0
_LONGEST_PAUSE = 60.0
_MAX_SEALED = 8


class ReportTimer:
    """Times routine reports. Those that bring no failure come ever less often."""

    __slots__ = ("_fleet", "_pause", "_reported_to", "_sent_at", "_timer", "_when_due", "due_at")

    def __init__(self, fleet: FleetConnection, when_due: Callable[[], Coroutine[Any, Any, None]]) -> None:
        self._fleet = fleet
        self._when_due = when_due
        self._timer: asyncio.TimerHandle | None = None
        self._sent_at = 0.0
        self._pause = 1.0
        self._reported_to: int | None = None
        self.due_at: float | None = None

    def schedule(self, reporters: int, *, soon: bool = False) -> None:
        now = self._fleet.clock.now()
        pause = max(_SHORTEST_PAUSE if soon else self._pause, reporters * _SECONDS_PER_REPORTER)
        due_at = (self._sent_at if soon else now) + pause * random.uniform(0.8, 1.2)
        if self.due_at is None or due_at < self.due_at - pause / 2:
            self.cancel()
            self.due_at = due_at
            self._timer = asyncio.get_running_loop().call_later(
                max(0, due_at - now), self._fleet.reports.add, self._when_due, context=Context()
            )

    def sending(self) -> None:
        self.cancel()
        self._sent_at = self._fleet.clock.now()
        self._pause = min(2 * self._pause, _LONGEST_PAUSE)

    def sent(self, revision: int | None) -> None:
        """`revision` is the workflow's as last seen before the report, or None if it was not running."""
        self._reported_to = revision or 0

    def seems_unheard(self, revision: int | None) -> bool:
        """Whether nothing shows yet that the workflow has run since the last report."""
        return (revision or 0) == self._reported_to

    def must_hold(self, revision: int | None) -> bool:
        """Reports would pile up in a workflow that nothing runs, until it could not get through them in one
        task. `revision` must be fresh."""
        return revision is not None and self.seems_unheard(revision)

    def postpone(self, reporters: int) -> None:
        self.cancel()
        self.schedule(reporters)

    def quicken(self) -> None:
        self.cancel()
        self._pause = 1.0

    def cancel(self) -> None:
        if self._timer:
            self._timer.cancel()
        self._timer = self.due_at = None


class Outbox(ReportTimer):
    """Reports are numbered when sealed and resent unchanged, so the circuit can count each once."""

    __slots__ = (
        *("_key", "_sealed", "_uncounted"),
        *("batch", "generation", "last_sealed", "policy", "shadow", "window"),
    )

    def __init__(
        self,
        fleet: FleetConnection,
        key: CircuitKey,
        policy: Policy,
        shadow: bool,
        when_due: Callable[[], Coroutine[Any, Any, None]],
    ) -> None:
        super().__init__(fleet, when_due)
        self._key = key
        self._sealed: list[Report] = []
        self._uncounted: tuple[Report, ...] = ()  # Temporal has these, but the workflow may not have yet.
        self.policy = policy
        self.shadow = shadow
        self.window = policy.window
        self.batch = OutcomeBuffer()
        self.generation = 0
        self.last_sealed = 0

    def __bool__(self) -> bool:
        return bool(self._sealed or self.batch)

    @property
    def has_failures(self) -> bool:
        return any(
            totals.failed or totals.unjudged
            for totals in (self.batch.totals, *(r.totals for r in self._sealed))
        )

    def start_generation(self, generation: int) -> None:
        # A lower one means that the circuit started again from nothing, where these outcomes still count.
        if generation > self.generation:
            self.batch.forget_order()
        self.generation = generation
        self.quicken()

    def seal(self, *, even_if_empty: bool = False) -> None:
        if (self.batch or (even_if_empty and not self._sealed)) and len(self._sealed) < _MAX_SEALED:
            self.last_sealed = next(self._fleet.sequence)
            self._sealed.append(self.batch.report(self.last_sealed, self.generation, self.window))
            self.batch = OutcomeBuffer()

    def answer(self) -> ReportEnvelope | None:
        """Everything not known to be counted. The server holds signals back during a roll call, and one that
        the answer overtook would be taken for a repeat."""
        self.seal()
        return self._delivery([*self._uncounted, *self._sealed])

    def counted(self, sequence: int) -> None:
        self._uncounted = tuple(report for report in self._uncounted if report.sequence > sequence)

    async def send(self, *, even_if_empty: bool = False) -> None:
        self.sending()
        starts_circuit = self.has_failures
        full = len(self._sealed) >= _MAX_SEALED
        self.seal(even_if_empty=even_if_empty)
        if not (delivery := self._delivery([*self._sealed])):
            return
        gateway = self._fleet.gateway
        async with self._fleet.rpc_slots:
            # The circuit corrects times by `sent_at`, so it must not include the wait for a slot.
            delivery = dataclasses.replace(delivery, sent_at=self._fleet.clock.now())
            if starts_circuit:
                await gateway.signal_circuit(self._key, protocol.REPORT_SIGNAL, delivery)
                running = True
            else:
                running = await gateway.signal(self._key.workflow_id, protocol.REPORT_SIGNAL, delivery)
        sent = [report for report in self._sealed if report.sequence <= delivery.reports[-1].sequence]
        self._sealed = self._sealed[len(sent) :]
        self._uncounted = (*self._uncounted, *sent)[-_MAX_SEALED:] if running else ()
        if full:
            await self.send()

    def _delivery(self, reports: list[Report]) -> ReportEnvelope | None:
        if not reports:
            return None
        fleet, now = self._fleet, self._fleet.clock.now()
        uptime = now - fleet.started_at
        return ReportEnvelope(fleet.reporter, now, uptime, self.policy, reports, fleet.pushed, self.shadow)
