"""A model of one Temporal cluster: the requests that Tripgate makes, and who polls which task queue."""

from collections import Counter, defaultdict

from temporalio.api.enums.v1 import UpdateWorkflowExecutionLifecycleStage as Stage
from temporalio.api.workflowservice import v1 as api
from temporalio.service import RPCError, RPCStatusCode

from tests.simulation.network import refusal
from tests.simulation.workflow_run import Run

_UPDATES_IN_FLIGHT = 10
_LONG_POLL_SECONDS = 20
_POLLER_MEMORY = 300
_PAGE = 256


class Temporal:
    def __init__(self, scheduler, name, note, on_memo):
        self.scheduler, self.name, self.note, self.on_memo = scheduler, name, note, on_memo
        self.troubles = []
        self.requests = Counter()
        self.tasks = 0  # Workflow tasks and activities' attempts that workers have been given.
        self.latest = {}  # By workflow id.
        self.runs = {}  # By run id.
        self.dying_tasks = 0.0  # The share of workflow tasks whose worker never answers.
        self.task_seconds = 0.0  # The longest that a workflow task takes its worker.
        self.stalled = False  # Nobody takes tasks.
        self._pollers = defaultdict(list)
        self._left = defaultdict(dict)

    @property
    def load(self):
        """All requests so far. A task takes a poll and an answer."""
        return self.requests.total() + 2 * self.tasks

    def latency(self):
        return 0.001 + self.scheduler.random.expovariate(1 / 0.002)

    def poll(self, process):
        for task_queue in process.task_queues:
            self._pollers[task_queue].append(process)

    def stop_polling(self, process):
        for task_queue in process.task_queues:
            self._pollers[task_queue].remove(process)
            self._left[task_queue][process.identity] = self.scheduler.now

    def pollers(self, task_queue):
        return [] if self.stalled else self._pollers[task_queue]

    def start(self, workflow_id, workflow_type, task_queue, arguments, memo=None, previous=None):
        run_id = f"{self.name}-run-{len(self.runs) + 1}"
        run = Run(self, workflow_id, run_id, workflow_type, task_queue, arguments, memo or {}, previous)
        self.latest[workflow_id] = self.runs[run_id] = run
        return run

    def close(self):
        for run in self.runs.values():
            run.evict()

    def handle(self, method, request, reply):
        """A handler returns its answer, or keeps `reply` for later."""
        self.requests[method] += 1
        try:
            answer = getattr(self, method)(request, reply)
        except RPCError as error:
            answer = error.with_traceback(None)
        if answer is not None:
            reply(answer)

    def signal_workflow_execution(self, request, reply):
        return self._signal(
            self._live(request.workflow_execution),
            request.signal_name,
            request.input,
            api.SignalWorkflowExecutionResponse(),
            lambda: self.handle("signal_workflow_execution", request, reply),
        )

    def signal_with_start_workflow_execution(self, request, reply):
        run = self.latest.get(request.workflow_id)
        if started := not (run and run.live):
            names = request.workflow_id, request.workflow_type.name, request.task_queue.name
            run = self.start(*names, request.input.payloads, dict(request.memo.fields))
        return self._signal(
            run,
            request.signal_name,
            request.signal_input,
            api.SignalWithStartWorkflowExecutionResponse(run_id=run.run_id, started=started),
            lambda: self.handle("signal_with_start_workflow_execution", request, reply),
        )

    def update_workflow_execution(self, request, reply):
        run, update_id = self._live(request.workflow_execution), request.request.meta.update_id
        if run.paused:
            raise refusal(RPCStatusCode.FAILED_PRECONDITION, "Workflow is paused")
        if update_id not in run.updates and len(run.updates) >= _UPDATES_IN_FLIGHT:
            raise refusal(RPCStatusCode.RESOURCE_EXHAUSTED, "limit on concurrent in-flight updates")

        def done(outcome):
            if outcome is None:  # The run ended before it took the update.
                return self.handle("update_workflow_execution", request, reply)
            stage = Stage.UPDATE_WORKFLOW_EXECUTION_LIFECYCLE_STAGE_COMPLETED
            return reply(api.UpdateWorkflowExecutionResponse(outcome=outcome, stage=stage))

        run.update(update_id, request.request.input, done)

    def describe_workflow_execution(self, request, reply):
        return self._find(request.execution).describe()

    def get_workflow_execution_history(self, request, reply):
        if request.next_page_token:
            run_id, _, position = request.next_page_token.decode().partition("@")
            run, start = self.runs[run_id], int(position)
        else:
            run, start = self._find(request.execution), 0

        def answer():
            events = run.history[start : start + (request.maximum_page_size or _PAGE)]
            end = start + len(events)
            more = end < len(run.history) or (request.wait_new_event and run.live and not run.paused)
            token = f"{run.run_id}@{end}".encode() if more else b""
            reply(api.GetWorkflowExecutionHistoryResponse(history={"events": events}, next_page_token=token))

        def wake():
            del run.watchers[wake]
            timer.cancel()
            answer()

        if start < len(run.history) or not (request.wait_new_event and run.live and not run.paused):
            answer()
        else:
            run.watchers[wake] = None
            timer = self.scheduler.later(_LONG_POLL_SECONDS, wake)

    def describe_namespace(self, request, reply):
        return api.DescribeNamespaceResponse(namespace_info={"name": request.namespace, "id": self.name})

    def describe_task_queue(self, request, reply):
        name, horizon = request.task_queue.name, self.scheduler.now - _POLLER_MEMORY
        names = [each.identity for each in self._pollers[name]]
        names += [each for each, at in self._left[name].items() if at > horizon]
        return api.DescribeTaskQueueResponse(pollers=[{"identity": each} for each in names])

    def count_workflow_executions(self, request, reply):
        return api.CountWorkflowExecutionsResponse()

    def _signal(self, run, name, payloads, answer, again):
        if run.closing:  # The server turns signals away from a run that they kept from ending.
            self.scheduler.later(0.05, again)
            return None
        run.signal(name, payloads)
        return answer

    def _find(self, execution):
        run = self.runs.get(execution.run_id) if execution.run_id else self.latest.get(execution.workflow_id)
        if run is None:
            raise refusal(RPCStatusCode.NOT_FOUND)
        return run

    def _live(self, execution):
        if not (run := self._find(execution)).live:
            raise refusal(RPCStatusCode.NOT_FOUND, "workflow execution already completed")
        return run
