"""Tripgate's part in the application's own workflows, on a worker or in a `Replayer`."""

from __future__ import annotations

from temporalio.worker import (
    Interceptor,
    WorkflowInboundInterceptor,
    WorkflowInterceptorClassInput,
    WorkflowOutboundInterceptor,
)

from tripgate.activities.gate.fairness_key import PassFairnessKey
from tripgate.activities.gate.fallback_watch import INSTALLED, WatchResults


class WorkflowsInterceptor(Interceptor):
    """It adds no command, so a workflow that does not use `watch_fallbacks` replays the same without it."""

    def workflow_interceptor_class(
        self, input: WorkflowInterceptorClassInput
    ) -> type[WorkflowInboundInterceptor]:
        input.unsafe_extern_functions[INSTALLED] = lambda: True
        return _Inbound


class _Inbound(WorkflowInboundInterceptor):
    def init(self, outbound: WorkflowOutboundInterceptor) -> None:
        self.next.init(PassFairnessKey(WatchResults(outbound)))
