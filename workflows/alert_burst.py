"""The workflow that every process asks before it posts an alert to the webhook. It ends with the burst."""

from __future__ import annotations

from dataclasses import dataclass

from temporalio import workflow

from tripgate.circuits.events import Event
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.burst import Burst
from tripgate.circuits.sync.protocol import EventDispatch
from tripgate.workflows.history import Wakeup, history_is_long
from tripgate.workflows.inputs import guarded
from tripgate.workflows.outgoing import EventQueues


@dataclass(frozen=True)
class CarriedBurst:
    burst: Burst
    undelivered: list[EventDispatch]


@workflow.defn(name=protocol.BURST_WORKFLOW)
class AlertBurstWorkflow:
    @workflow.init
    def __init__(self, carried: CarriedBurst | None) -> None:
        self._burst = carried.burst if carried else Burst(workflow.time())
        self._summaries = EventQueues()
        self._has_news = self._has_ended = False

    @workflow.run
    async def run(self, carried: CarriedBurst | None) -> None:
        workflow.set_current_details("Sums up the webhook's alerts when many circuits send them together.")
        burst, summaries, wakeup = self._burst, self._summaries, Wakeup()
        summaries.resume(carried.undelivered if carried else [])
        while True:
            if burst.counts and workflow.time() >= burst.due_at:
                summaries.resume([EventDispatch("webhook", burst.take_summary(workflow.time()))])
            is_over = workflow.time() >= burst.due_at
            self._has_news, self._has_ended = False, (is_over and not summaries.queued) or history_is_long()
            if self._has_ended:
                if is_over and not summaries.queued:
                    return
                workflow.continue_as_new(CarriedBurst(burst, summaries.queued))
            wakeup.set(None if is_over else burst.due_at, "Wait for more alerts")
            await workflow.wait_condition(
                lambda is_over=is_over: self._has_news or wakeup.rang or (is_over and not summaries.queued)  # type: ignore[misc]
            )

    @workflow.update(name=protocol.ADMIT_UPDATE, description="Used by workers: may this alert be posted now?")
    @guarded
    async def admit(self, event: Event | None = None) -> bool:
        # A handler still runs after the run has ended, and nothing would send what it held.
        if event is None or self._has_ended:
            return True
        self._has_news = True
        return self._burst.admit(workflow.time(), event)
