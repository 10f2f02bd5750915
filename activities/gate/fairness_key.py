"""Brings a workflow's fairness key to its activities, where it names the caller.

Temporal passes it on only to a task that was polled. An eager task has just the activity's own, and a local
activity has none. Both run on the workflow's own worker, which has this interceptor.
"""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from temporalio import activity, workflow
from temporalio.api.common.v1 import Payload
from temporalio.worker import StartActivityInput, StartLocalActivityInput, WorkflowOutboundInterceptor

_HEADER = "tripgate-fairness-key"


def fairness_key_of(info: activity.Info, headers: Mapping[str, Payload]) -> str:
    if info.priority.fairness_key:
        return info.priority.fairness_key
    return headers[_HEADER].data.decode(errors="replace") if _HEADER in headers else ""


class PassFairnessKey(WorkflowOutboundInterceptor):
    def start_activity(self, input: StartActivityInput) -> workflow.ActivityHandle[Any]:
        input.headers = _with_key(input.headers)
        return self.next.start_activity(input)

    def start_local_activity(self, input: StartLocalActivityInput) -> workflow.ActivityHandle[Any]:
        input.headers = _with_key(input.headers)
        return self.next.start_local_activity(input)


def _with_key(headers: Mapping[str, Payload]) -> Mapping[str, Payload]:
    key = workflow.info().priority.fairness_key
    if not key:
        return headers
    return {**headers, _HEADER: Payload(metadata={"encoding": b"binary/plain"}, data=key.encode())}
