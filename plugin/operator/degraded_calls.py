"""Finding, in one workflow's history, the calls that a fallback answered."""

from __future__ import annotations

import json
from collections.abc import AsyncIterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

from temporalio.api.common.v1 import Payload
from temporalio.api.failure.v1 import Failure
from temporalio.api.history.v1 import HistoryEvent
from temporalio.common import RawValue
from temporalio.converter import ActivitySerializationContext, DataConverter

from tripgate.activities.gate.call_ids import REPEAT_MARK
from tripgate.activities.gate.result import facts_of
from tripgate.circuits.keys import CircuitKey
from tripgate.fallbacks.errors import UNAVAILABLE_TYPE
from tripgate.operator.errors import CodecEndpointError

_LOCAL_ACTIVITY = "core_local_activity"
_PLAIN = (b"json/plain", b"json/protobuf", b"binary/plain", b"binary/protobuf", b"binary/null")


@dataclass(frozen=True)
class DegradedCall:
    """`confirmed` is false if the history does not say which circuit it was, so it may have been another."""

    at: float
    activity: str
    got: Literal["fallback", "other model", "review", "Unavailable"]
    reason: str | None
    confirmed: bool
    # The end of the workflow task that made the call. A reset to it makes the call again.
    reset_event_id: int = 0


@dataclass(frozen=True)
class Ending:
    """How an activity ended, local or not."""

    context: ActivitySerializationContext
    began_at: float
    task_event_id: int  # That of the workflow task that began it, or for a local one recorded it.
    at: float
    result: Sequence[Payload]
    failure: Failure | None


async def endings(
    events: AsyncIterator[HistoryEvent], namespace: str, workflow_id: str, workflow_type: str, task_queue: str
) -> AsyncIterator[Ending]:
    def context(activity_id: str, name: str, queue: str, *, local: bool) -> ActivitySerializationContext:
        return ActivitySerializationContext(
            namespace=namespace,
            activity_id=activity_id,
            activity_type=name,
            activity_task_queue=queue,
            workflow_id=workflow_id,
            workflow_type=workflow_type,
            is_local=local,
        )

    begun: dict[int, tuple[ActivitySerializationContext, float, int]] = {}
    task_began_at = 0.0
    async for event in events:
        at, marker = event.event_time.ToMicroseconds() / 1e6, event.marker_recorded_event_attributes
        if event.HasField("activity_task_scheduled_event_attributes"):
            it = event.activity_task_scheduled_event_attributes
            begun[event.event_id] = (
                context(it.activity_id, it.activity_type.name, it.task_queue.name, local=False),
                at,
                it.workflow_task_completed_event_id,
            )
        elif event.HasField("activity_task_completed_event_attributes"):
            done = event.activity_task_completed_event_attributes
            yield Ending(*begun.pop(done.scheduled_event_id), at, done.result.payloads, None)
        elif event.HasField("activity_task_failed_event_attributes"):
            failed = event.activity_task_failed_event_attributes
            yield Ending(*begun.pop(failed.scheduled_event_id), at, [], failed.failure)
        elif event.HasField("workflow_task_started_event_attributes"):
            task_began_at = at
        elif marker.marker_name == _LOCAL_ACTIVITY and "data" in marker.details:
            data = json.loads(marker.details["data"].payloads[0].data)
            yield Ending(
                context(data["activity_id"], data["activity_type"], task_queue, local=True),
                task_began_at,
                marker.workflow_task_completed_event_id,
                at,
                marker.details["result"].payloads if "result" in marker.details else [],
                marker.failure if marker.HasField("failure") else None,
            )


@dataclass
class CallReader:
    """Takes one run's endings in order, and keeps those of one circuit's calls that overlap a span of time."""

    converter: DataConverter
    circuit: CircuitKey
    since: float
    until: float
    unreadable: bool = False
    _ended: list[DegradedCall] = field(default_factory=list)
    _waiting: dict[str, DegradedCall] = field(default_factory=dict)  # For recovery, by first activity id.

    @property
    def calls(self) -> list[DegradedCall]:
        return sorted([*self._ended, *self._waiting.values()], key=lambda call: call.at)

    async def take(self, ending: Ending) -> None:
        first_id = (ending.context.activity_id or "").partition(REPEAT_MARK)[0]
        is_inside = ending.at >= self.since and ending.began_at <= self.until
        if ending.failure is not None:
            if is_inside:
                await self._take_failure(ending, first_id)
            return
        self._waiting.pop(first_id, None)
        if is_inside and ending.result:
            await self._take_result(ending)

    async def _take_result(self, ending: Ending) -> None:
        payload = ending.result[0]
        if not facts_of(payload):
            raw = await self._decoded(ending, payload, RawValue)
            payload = raw.payload if raw else payload
            is_plain = payload.metadata.get("encoding") in _PLAIN
            self.unreadable |= raw is None or not (is_plain or self.converter.payload_codec)
        facts = facts_of(payload)
        if facts.get("degraded") and self._is_own(facts.get("circuit"), facts.get("provider")):
            got: Any = (
                "other model" if facts.get("model") else "review" if facts.get("review") else "fallback"
            )
            name = ending.context.activity_type or ""
            self._ended.append(
                DegradedCall(
                    ending.at, name, got, facts.get("reason"), "circuit" in facts, ending.task_event_id
                )
            )

    async def _take_failure(self, ending: Ending, first_id: str) -> None:
        failure = ending.failure
        while failure is not None and failure.application_failure_info.type != UNAVAILABLE_TYPE:
            failure = failure.cause if failure.HasField("cause") else None
        if failure is None:
            return
        details = failure.application_failure_info.details.payloads
        why = (await self._decoded(ending, details[0], dict) if details else None) or {}
        self.unreadable |= not why
        if why and not self._is_own([why.get("component"), why.get("action")], why.get("provider")):
            return
        wait = why.get("plan", {}).get("wait")
        got: Any = "review" if wait == "review" else "Unavailable"
        call = DegradedCall(
            ending.at,
            ending.context.activity_type or "",
            got,
            why.get("reason"),
            bool(why),
            ending.task_event_id,
        )
        if wait == "recovery":
            self._waiting.setdefault(first_id, call)
        else:
            self._waiting.pop(first_id, None)
            self._ended.append(call)

    def _is_own(self, names: object, provider: object) -> bool:
        """Results of 0.1.0 have no names, so they may be any gate's."""
        if self.circuit.is_provider:
            return provider == self.circuit.provider
        return names in (None, list(self.circuit.names))

    async def _decoded(self, ending: Ending, payload: Payload, kind: type) -> Any:
        try:
            return (await self.converter.with_context(ending.context).decode([payload], [kind]))[0]
        except CodecEndpointError:
            raise
        except Exception:  # The application's codec may raise anything, as for another application's key.
            return None
