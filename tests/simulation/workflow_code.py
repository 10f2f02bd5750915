"""Runs a real workflow class in the SDK's own instance, and a real activity function, with no worker."""

import dataclasses
from datetime import UTC, datetime, timedelta

from temporalio import activity, common, workflow
from temporalio.api.common.v1 import Payloads
from temporalio.bridge.proto.workflow_activation import WorkflowActivation
from temporalio.testing import ActivityEnvironment
from temporalio.worker import UnsandboxedWorkflowRunner, WorkflowInstanceDetails

from tests.simulation.loop import EPOCH
from tests.simulation.product import CONVERTER, WORKFLOWS

DEFINITIONS = {each.name: each for each in map(workflow._Definition.must_from_class, WORKFLOWS)}
_PAYLOADS = CONVERTER.payload_converter


class WorkflowCode:
    def __init__(self, run, memo):
        self._loop = run.scheduler.outside
        started = datetime.fromtimestamp(EPOCH + run.started_at, UTC)
        info = _filled(
            workflow.Info,
            attempt=1,
            continued_run_id=run.previous and run.previous.run_id,
            first_execution_run_id=run.first_run_id,
            headers={},
            namespace="default",
            raw_memo=dict(memo),
            run_id=run.run_id,
            search_attributes={},
            start_time=started,
            workflow_start_time=started,
            task_queue=run.task_queue,
            task_timeout=timedelta(seconds=10),
            typed_search_attributes=common.TypedSearchAttributes([]),
            workflow_id=run.workflow_id,
            workflow_type=run.workflow_type,
            priority=common.Priority.default,
        )
        details = _filled(
            WorkflowInstanceDetails,
            payload_converter_factory=lambda: _PAYLOADS,
            payload_converter_class=CONVERTER.payload_converter_class,
            failure_converter_class=CONVERTER.failure_converter_class,
            interceptor_classes=[],
            defn=DEFINITIONS[run.workflow_type],
            info=info,
            randomness_seed=run.seed,
            extern_functions={"__temporal_assert_local_activity_valid": lambda name: None},
            disable_eager_activity_execution=False,
            worker_level_failure_exception_types=[],
            last_completion_result=Payloads(),
        )
        self._instance = self._loop.call(UnsandboxedWorkflowRunner().create_instance, details)

    def activate(self, activation):
        return self._loop.call(self._instance.activate, activation)

    def evict(self):
        self.activate(WorkflowActivation(jobs=[{"remove_from_cache": {}}]))


def _filled(kind, **values):
    """These records' fields differ between releases of the SDK. The rest are None."""
    required = [
        each.name
        for each in dataclasses.fields(kind)
        if each.default is dataclasses.MISSING and each.default_factory is dataclasses.MISSING
    ]
    return kind(**{name: values.get(name) for name in required})


async def run_activity(functions, command, task_queue, attempt):
    """The result's payload."""
    definitions = {each.name: each for each in map(activity._Definition.must_from_callable, functions)}
    definition = definitions[command.activity_type]
    environment = ActivityEnvironment()
    environment.info = dataclasses.replace(environment.info, task_queue=task_queue, attempt=attempt)
    arguments = _PAYLOADS.from_payloads(command.arguments, definition.arg_types)
    return _PAYLOADS.to_payload(await environment.run(definition.fn, *arguments))
