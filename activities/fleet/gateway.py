"""Calls to Tripgate's workflows. Callers set their own, shorter deadlines."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, TypeVar

from temporalio.api.common.v1 import Memo, WorkflowExecution
from temporalio.api.enums.v1 import TaskQueueType, WorkflowExecutionStatus
from temporalio.api.taskqueue.v1 import TaskQueue
from temporalio.api.workflow.v1 import WorkflowExecutionInfo
from temporalio.api.workflowservice.v1 import DescribeTaskQueueRequest, DescribeWorkflowExecutionRequest
from temporalio.client import Client
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.wire import CONVERTER, from_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import View
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import ProbeReply, ProbeRequest

T = TypeVar("T")

RPC_TIMEOUT = timedelta(seconds=5)
# How long a worker that dies mid-task can hold a circuit up, and how long a busy one has for a replay.
_TASK_TIMEOUT = timedelta(seconds=10)
_LIVE = (
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_RUNNING,
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_CONTINUED_AS_NEW,
)


def from_memo(memo: Memo, name: str, kind: type[T]) -> T | None:
    return from_json(memo.fields[name].data, kind) if name in memo.fields else None


def is_not_found(error: BaseException) -> bool:
    return isinstance(error, RPCError) and error.status == RPCStatusCode.NOT_FOUND


class TemporalGateway:
    """Shares the application's connection, but not its converter, codec, interceptors or plugins.

    Circuits hold no prompts, and the standalone worker, the CLI and the UI must all be able to read them.
    """

    def __init__(self, client: Client, task_queue: str) -> None:
        self.client = Client(client.service_client, namespace=client.namespace, data_converter=CONVERTER)
        self.task_queue = task_queue

    async def describe(self, workflow_id: str) -> WorkflowExecutionInfo:
        """The workflow's last run, ended or not. Reading it needs no worker."""
        request = DescribeWorkflowExecutionRequest(
            namespace=self.client.namespace, execution=WorkflowExecution(workflow_id=workflow_id)
        )
        described = await self.client.workflow_service.describe_workflow_execution(
            request, retry=True, timeout=RPC_TIMEOUT
        )
        return described.workflow_execution_info

    async def memo(self, workflow_id: str) -> Memo | None:
        """A running workflow's memo."""
        try:
            info = await self.describe(workflow_id)
        except RPCError as error:
            if is_not_found(error):
                return None
            raise
        return info.memo if info.status in _LIVE else None

    async def view(self, key: CircuitKey) -> View | None:
        """None if the circuit has no workflow; blank if no worker has run it yet."""
        memo = await self.memo(key.workflow_id)
        return None if memo is None else from_memo(memo, protocol.VIEW_MEMO, View) or View.blank(key)

    async def signal(self, workflow_id: str, signal: str, message: object) -> bool:
        """False if the workflow is not running."""
        try:
            await self.client.get_workflow_handle(workflow_id).signal(
                signal, message, rpc_timeout=RPC_TIMEOUT
            )
        except RPCError as error:
            if is_not_found(error):
                return False
            raise
        return True

    async def signal_with_start(
        self, workflow: str, workflow_id: str, args: list[Any], signal: str, message: object
    ) -> None:
        await self.client.start_workflow(
            workflow,
            args=args,
            id=workflow_id,
            task_queue=self.task_queue,
            task_timeout=_TASK_TIMEOUT,
            start_signal=signal,
            start_signal_args=[message],
            rpc_timeout=RPC_TIMEOUT,
        )

    async def signal_circuit(self, key: CircuitKey, signal: str, message: object) -> None:
        await self.signal_with_start(protocol.CIRCUIT_WORKFLOW, key.workflow_id, [key, None], signal, message)

    async def request_probe(self, key: CircuitKey, request: ProbeRequest) -> ProbeReply | None:
        """None if the circuit's workflow has gone, or Temporal has lost the request."""
        handle = self.client.get_workflow_handle(key.workflow_id)
        try:
            reply: ProbeReply = await handle.execute_update(
                protocol.PROBE_UPDATE,
                request,
                id=request.probe,
                result_type=ProbeReply,
                rpc_timeout=RPC_TIMEOUT,
            )
        except RPCError as error:
            if is_not_found(error):
                return None
            raise
        return reply

    async def is_polled(self, task_queue: str, kind: TaskQueueType.ValueType, *, retry: bool) -> bool:
        """Temporal remembers a poller for five minutes, which covers a restart."""
        request = DescribeTaskQueueRequest(
            namespace=self.client.namespace, task_queue=TaskQueue(name=task_queue), task_queue_type=kind
        )
        described = await self.client.workflow_service.describe_task_queue(
            request, retry=retry, timeout=RPC_TIMEOUT
        )
        return bool(described.pollers)

    async def has_search_attributes(self) -> bool:
        """Asked with a query, because Temporal Cloud does not let workers list the attributes."""
        query = " AND ".join(f"{name} = 'none'" for name in protocol.SEARCH_ATTRIBUTES)
        try:
            await self.client.count_workflows(query, rpc_timeout=timedelta(seconds=1))
        except RPCError:
            return False
        return True
