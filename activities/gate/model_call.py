"""One call to a model: run the activity, judge what came of it, and tell its circuit exactly once."""

from __future__ import annotations

import asyncio
import copy
import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from temporalio.worker import ExecuteActivityInput

from tripgate.activities.gate.attempt import Attempt, Target
from tripgate.activities.gate.deadline import Deadline, first_look
from tripgate.activities.gate.recording import Recorded, observed, record
from tripgate.activities.gate.returning import Request
from tripgate.activities.gate.running import activity_call, run_admitted, running_gate
from tripgate.activities.gate.spares import seat_on
from tripgate.activities.gate.verdicts import result_of_error, result_of_value
from tripgate.circuits.calls.results import Result, TimedOut


class ModelCall:
    __slots__ = ("_attempt", "_began", "_deadline", "_has_run", "_recorded", "_seat", "_target")

    def __init__(self, attempt: Attempt, target: Target, has_run: bool) -> None:
        """`has_run` says that this attempt has already run the activity for another target."""
        self._attempt, self._target, self._began = attempt, target, attempt.now()
        self._has_run = has_run
        self._seat = seat_on(attempt.input.executor) if attempt.input.executor else None
        self._deadline: Deadline | None = None  # Only a call that takes long has one.
        self._recorded: Recorded | None = None

    async def run(
        self, models_after: int, on_late: Callable[[Target], None]
    ) -> tuple[Result, Request | None]:
        """Whatever the activity raises, its cancellation too, comes back as a result."""
        attempt, target, seat, began = self._attempt, self._target, self._seat, self._began
        observer, watchdog = attempt.registry.observer, attempt.registry.watchdog
        begun = observer.begin() if observer else None
        admitted_by = target.admitted_by
        for each in admitted_by:
            each.breaker.begin(each.admission, began)
            each.breaker.pins += 1
        token = running_gate.set((attempt.gate, target.executor, self._has_run))
        watch = functools.partial(self._watch, asyncio.current_task(), models_after, on_late)
        watchdog.watch(watch, first_look(attempt, target, began, models_after))
        result: Result
        try:
            try:
                if seat:
                    await seat.wait_for_spare((attempt.budget.deadline - began) / 2)
                value = await attempt.sdk.execute_activity(self._input())
            finally:
                watchdog.release(watch)
                cut, now = self._deadline and self._deadline.end(), attempt.now()
            result = result_of_value(attempt, target, value, seat.ran_for if seat else now - began)
        except BaseException as error:
            result = cut or result_of_error(attempt, target, error, Deadline(attempt, target, seat, began))
        finally:
            running_gate.reset(token)
            for each in admitted_by:
                each.breaker.pins -= 1
            if seat:
                seat.close()
        recorded = self._recorded or record(attempt, target, result, began, now)
        activity_call.set(None)  # It leads back to this context, and would wait for the collector.
        if observer:
            observer.end(begun, observed(attempt, target, result, recorded))
        return result, recorded.request

    def _watch(
        self, calling: asyncio.Task[Any] | None, models_after: int, on_late: Callable[[Target], None]
    ) -> None:
        self._deadline = Deadline(self._attempt, self._target, self._seat, self._began)
        self._deadline.watch(calling, models_after, on_late, self._record_overdue)

    def _record_overdue(self, result: TimedOut) -> None:
        attempt = self._attempt
        self._recorded = self._recorded or record(attempt, self._target, result, self._began, attempt.now())

    def _input(self) -> ExecuteActivityInput:
        attempt, target = self._attempt, self._target
        input, heartbeats = attempt.input, attempt.heartbeats
        if heartbeats and heartbeats.watch:
            heartbeats.watch.restart(attempt.arrived - attempt.budget.began)
        if attempt.gate.adapter.edits_request:
            input = replace(input, args=copy.deepcopy(target.arguments))
        elif target.arguments is not input.args:
            input = replace(input, args=target.arguments)
        if self._seat is None:
            return input
        if heartbeats:  # The SDK wraps the heartbeat for each sync run, and deadlocks on its own wrapper.
            heartbeats.allow_from_any_thread(attempt.sdk)
        function = functools.partial(run_admitted, input.fn, target.executor, self._has_run)
        return replace(input, fn=function, executor=self._seat)
