"""Calls to Tripgate's workflows. Callers set their own, shorter deadlines."""

from __future__ import annotations

from datetime import timedelta
from typing import Any, NamedTuple, TypeVar

from temporalio.api.common.v1 import Memo, WorkflowExecution
from temporalio.api.enums.v1 import TaskQueueType, WorkflowExecutionStatus
from temporalio.api.history.v1 import HistoryEvent
from temporalio.api.taskqueue.v1 import TaskQueue
from temporalio.api.workflow.v1 import WorkflowExecutionInfo
from temporalio.api.workflowservice.v1 import (
    DescribeNamespaceRequest,
    DescribeTaskQueueRequest,
    DescribeWorkflowExecutionRequest,
    DescribeWorkflowExecutionResponse,
    GetWorkflowExecutionHistoryRequest,
)
from temporalio.client import Client
from temporalio.service import RPCError, RPCStatusCode

from tripgate.activities.wire import CONVERTER, from_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import View
from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.changes import ChangeList
from tripgate.circuits.sync.protocol import ProbeReply, ProbeRequest, displaced_id

T = TypeVar("T")

RPC_TIMEOUT = timedelta(seconds=5)
# How long a worker that dies mid-task can hold a circuit up, and how long a busy one has for a replay.
_TASK_TIMEOUT = timedelta(seconds=10)
_LIVE = (
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_RUNNING,
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_CONTINUED_AS_NEW,
    WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_PAUSED,
)
_LONG_POLL_TIMEOUT = timedelta(seconds=40)  # The server answers after 20.
_WILL_NEVER_SAY = (RPCStatusCode.UNIMPLEMENTED, RPCStatusCode.PERMISSION_DENIED, RPCStatusCode.NOT_FOUND)
_SHARED_IDS = ("tripgate/", "tripgate-pool/", "tripgate-provider/")
_IDENTITY_SUFFIX = " tripgate/2"  # Tells this protocol's workers from those of 0.1.0 among a queue's pollers.
# Temporal fixes a summary when a run starts, so it cannot hold the state.
_SUMMARIES = {
    protocol.CIRCUIT_WORKFLOW: "A Tripgate circuit breaker, which stops calls to a model that gives no answers. "
    "Current Details shows its state, what failed and what it cost.",
    protocol.PROVIDER_WORKFLOW: "A Tripgate circuit breaker, which stops every action's calls to a provider that "
    "is down. Current Details shows its state, what failed and the actions that use it.",
}


class BulletinRead(NamedTuple):
    changes: ChangeList
    history: tuple[str, int]  # Its run, and that run's length.
    is_idle: bool  # It has handled every notice.


def from_memo(memo: Memo, name: str, kind: type[T]) -> T | None:
    return from_json(memo.fields[name].data, kind) if name in memo.fields else None


def is_not_found(error: BaseException) -> bool:
    return isinstance(error, RPCError) and error.status == RPCStatusCode.NOT_FOUND


def is_overloaded(error: BaseException) -> bool:
    return isinstance(error, RPCError) and error.status == RPCStatusCode.RESOURCE_EXHAUSTED


def is_paused(run: WorkflowExecutionInfo) -> bool:
    return run.status == WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_PAUSED


def is_full_server(run: WorkflowExecutionInfo) -> bool:
    """The time-skipping server counts no transitions. Nor does it show a pending task, or wait on a history."""
    return run.state_transition_count > 0


def will_never_say(error: RPCError) -> bool:
    return error.status in _WILL_NEVER_SAY


def _is_idle(described: DescribeWorkflowExecutionResponse) -> bool:
    info = described.workflow_execution_info
    runs = info.status == WorkflowExecutionStatus.WORKFLOW_EXECUTION_STATUS_RUNNING
    return runs and is_full_server(info) and not described.HasField("pending_workflow_task")


class TemporalGateway:
    """Shares the application's connection, but not its converter, codec, interceptors or plugins.

    Circuits hold no prompts, and the standalone worker, the CLI and the UI must all be able to read them.

    A fleet is the workers of one task queue. Where another fleet in the namespace has taken the id of a circuit or
    a pool, this fleet's workflow has that id with a suffix. Methods take the plain id, and go where the last read
    of it led. A gateway that is not `in_fleet`, such as an operator's, reaches the other fleet's workflow if its own
    task queue has no fleet.
    """

    def __init__(self, client: Client, task_queue: str, *, in_fleet: bool = False) -> None:
        self.task_queue = task_queue
        self._in_fleet = in_fleet
        self._displaced: set[str] = set()
        self.use(client)

    def use(self, client: Client) -> None:
        self.client = Client(client.service_client, namespace=client.namespace, data_converter=CONVERTER)

    @property
    def worker_identity(self) -> str:
        return self.client.identity + _IDENTITY_SUFFIX

    def address(self, workflow_id: str) -> str:
        return displaced_id(workflow_id, self.task_queue) if workflow_id in self._displaced else workflow_id

    async def describe(self, workflow_id: str) -> WorkflowExecutionInfo:
        """The workflow's last run, ended or not. Reading it needs no worker."""
        return (await self._locate(workflow_id)).workflow_execution_info

    async def live_run(self, workflow_id: str) -> WorkflowExecutionInfo | None:
        described = await self._live(workflow_id)
        return described and described.workflow_execution_info

    async def memo(self, workflow_id: str) -> Memo | None:
        """A running workflow's memo."""
        return (await self.read(workflow_id))[0]

    async def read(self, workflow_id: str) -> tuple[Memo | None, bool]:
        """A running workflow's memo, and whether it is known to have handled every signal."""
        if (described := await self._live(workflow_id)) is None:
            return None, False
        return described.workflow_execution_info.memo, _is_idle(described)

    async def read_bulletin(self) -> BulletinRead | None:
        if (described := await self._live(protocol.bulletin_id(self.task_queue))) is None:
            return None
        info = described.workflow_execution_info
        changes = from_memo(info.memo, protocol.BOARD_MEMO, ChangeList) or ChangeList()
        return BulletinRead(changes, (info.execution.run_id, info.history_length), _is_idle(described))

    async def ping(self) -> None:
        """Raises if Temporal does not answer, even with the SDK's retries."""
        try:
            await self._describe(protocol.bulletin_id(self.task_queue), retry=True)
        except RPCError as error:
            if not is_not_found(error):
                raise

    async def read_circuit(self, key: CircuitKey) -> tuple[View | None, bool]:
        """The view is None if the circuit has no workflow, and blank if no worker has run it yet."""
        memo, idle = await self.read(key.workflow_id)
        return None if memo is None else from_memo(memo, protocol.VIEW_MEMO, View) or View.blank(key), idle

    async def view(self, key: CircuitKey) -> View | None:
        return (await self.read_circuit(key))[0]

    async def history(
        self, workflow_id: str, run_id: str, token: bytes, *, wait: bool
    ) -> tuple[list[HistoryEvent], bytes]:
        """The events after `token`, and the next token. `wait` holds the request until there are some."""
        request = GetWorkflowExecutionHistoryRequest(
            namespace=self.client.namespace,
            execution=WorkflowExecution(workflow_id=workflow_id, run_id=run_id),
            next_page_token=token,
            wait_new_event=wait,
            skip_archival=True,
        )
        page = await self.client.workflow_service.get_workflow_execution_history(
            request, timeout=_LONG_POLL_TIMEOUT
        )
        return list(page.history.events), page.next_page_token

    async def signal(self, workflow_id: str, signal: str, message: object) -> bool:
        """False if the workflow is not running."""
        try:
            await self.client.get_workflow_handle(self.address(workflow_id)).signal(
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
            id=self.address(workflow_id),
            task_queue=self.task_queue,
            task_timeout=_TASK_TIMEOUT,
            static_summary=_SUMMARIES.get(workflow),
            start_signal=signal,
            start_signal_args=[message],
            rpc_timeout=RPC_TIMEOUT,
        )

    async def signal_circuit(self, key: CircuitKey, signal: str, message: object) -> None:
        workflow = protocol.PROVIDER_WORKFLOW if key.is_provider else protocol.CIRCUIT_WORKFLOW
        await self.signal_with_start(workflow, key.workflow_id, [key, None], signal, message)

    async def request_probe(self, key: CircuitKey, request: ProbeRequest) -> ProbeReply | None:
        """None if the circuit's workflow has gone, or Temporal has lost the request."""
        handle = self.client.get_workflow_handle(self.address(key.workflow_id))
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

    async def pollers(self, task_queue: str, kind: TaskQueueType.ValueType, *, retry: bool) -> list[str]:
        """Their identities. Temporal remembers a poller for five minutes, but not across its own restart."""
        request = DescribeTaskQueueRequest(
            namespace=self.client.namespace, task_queue=TaskQueue(name=task_queue), task_queue_type=kind
        )
        described = await self.client.workflow_service.describe_task_queue(
            request, retry=retry, timeout=RPC_TIMEOUT
        )
        return [poller.identity for poller in described.pollers]

    async def is_polled(self, task_queue: str, kind: TaskQueueType.ValueType, *, retry: bool) -> bool:
        return bool(await self.pollers(task_queue, kind, retry=retry))

    async def has_first_release_workers(self) -> bool:
        """They poll for changes, so they need longer to answer a collect. In doubt, there are some."""
        try:
            pollers = await self.pollers(self.task_queue, TaskQueueType.TASK_QUEUE_TYPE_WORKFLOW, retry=False)
        except RPCError as error:
            return not will_never_say(error)
        return not all(identity.endswith(_IDENTITY_SUFFIX) for identity in pollers)

    async def namespace_id(self) -> str:
        """It differs between clusters. Empty if the server will not tell."""
        request = DescribeNamespaceRequest(namespace=self.client.namespace)
        try:
            described = await self.client.workflow_service.describe_namespace(
                request, retry=True, timeout=RPC_TIMEOUT
            )
        except RPCError as error:
            if will_never_say(error):
                return ""
            raise
        return described.namespace_info.id

    async def has_search_attributes(self) -> bool:
        """Asked with a query, because Temporal Cloud does not let workers list the attributes."""
        query = " AND ".join(f"{name} = 'none'" for name in protocol.SEARCH_ATTRIBUTES)
        try:
            await self.client.count_workflows(query, rpc_timeout=timedelta(seconds=1))
        except RPCError:
            return False
        return True

    async def _live(self, workflow_id: str) -> DescribeWorkflowExecutionResponse | None:
        try:
            described = await self._locate(workflow_id)
        except RPCError as error:
            if is_not_found(error):
                return None
            raise
        return described if described.workflow_execution_info.status in _LIVE else None

    async def _locate(self, workflow_id: str) -> DescribeWorkflowExecutionResponse:
        try:
            described = await self._describe(workflow_id)
        except RPCError as error:
            if is_not_found(error):
                self._displaced.discard(workflow_id)
            raise
        task_queue = (
            described.execution_config.task_queue.name or described.workflow_execution_info.task_queue
        )
        may_be_displaced = workflow_id.startswith(_SHARED_IDS) and "@" not in workflow_id
        if may_be_displaced and task_queue not in ("", self.task_queue) and await self.has_fleet():
            self._displaced.add(workflow_id)
            return await self._describe(self.address(workflow_id))
        self._displaced.discard(workflow_id)
        return described

    async def has_fleet(self) -> bool:
        return self._in_fleet or await self._live(protocol.bulletin_id(self.task_queue)) is not None

    async def _describe(self, workflow_id: str, *, retry: bool = False) -> DescribeWorkflowExecutionResponse:
        """A fleet repeats a read by itself, within its budget."""
        request = DescribeWorkflowExecutionRequest(
            namespace=self.client.namespace, execution=WorkflowExecution(workflow_id=workflow_id)
        )
        return await self.client.workflow_service.describe_workflow_execution(
            request, retry=retry or not self._in_fleet, timeout=RPC_TIMEOUT
        )
