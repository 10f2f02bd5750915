"""One run of a workflow: its history, its tasks, and what their commands do.

As on the real server, a task's commands take effect together at its end, what arrives during a task waits for
the next, and a run cannot end over a signal that it has not seen.
"""

from temporalio.api.enums.v1 import EventType, WorkflowExecutionStatus
from temporalio.api.history.v1 import HistoryEvent
from temporalio.api.update.v1 import Outcome
from temporalio.api.workflowservice.v1 import DescribeWorkflowExecutionResponse
from temporalio.bridge.proto.workflow_activation import SignalWorkflow, WorkflowActivation

from tests.simulation.activity_task import ActivityTask
from tests.simulation.loop import EPOCH
from tests.simulation.workflow_code import WorkflowCode

_TASK_TIMEOUT = 10
_STICKY_TIMEOUT = 1
_MEMO_BYTES = 40_960
_ENDINGS = ("continue_as_new_workflow_execution", "complete_workflow_execution", "fail_workflow_execution")
_CANCELS = ("request_cancel_activity", "request_cancel_local_activity")


class _Task:
    def __init__(self, host, jobs):
        self.host, self.jobs = host, jobs
        self.activations, self.commands, self.local = [], [], {}


class Run:
    def __init__(self, server, workflow_id, run_id, workflow_type, task_queue, arguments, memo, previous):
        self.server, self.scheduler, self._later = server, server.scheduler, server.scheduler.later
        self.workflow_id, self.run_id, self.workflow_type = workflow_id, run_id, workflow_type
        self.task_queue, self.previous = task_queue, previous
        self.first_run_id = previous.first_run_id if previous else run_id
        self.started_at, self.seed = self.scheduler.now, self.scheduler.random.getrandbits(32)
        self.status, self.paused = "RUNNING", False
        self.memo, self._first_memo = dict(memo), memo
        self.history, self.watchers = [], {}
        self.updates = {}  # Those in flight, to who waits for them.
        self._accepted, self._outcomes = set(), {}
        self._jobs, self._buffered, self._timers, self._activities = [], [], {}, {}
        self._scheduled, self._task, self._host, self._tried_to_end = False, None, None, False
        self._code, self._replay, self._bytes, self._described = None, [], 0, None
        self._write(
            "workflow_execution_started",
            input={"payloads": arguments},
            memo={"fields": memo},
            first_execution_run_id=self.first_run_id,
            original_execution_run_id=run_id,
            continued_execution_run_id=previous.run_id if previous else "",
        )
        self._jobs.append({"initialize_workflow": {"workflow_type": workflow_type, "arguments": arguments}})
        self._later(0, self._schedule)  # After the signal that started it.

    @property
    def live(self):
        return self.status == "RUNNING"

    @property
    def closing(self):
        return self._tried_to_end and self._task is not None

    @property
    def idle(self):
        return not self.live or not (
            self._jobs or self._task or any(not each.over for each in self._activities.values())
        )

    def describe(self):
        if self._described is None:
            status = "PAUSED" if self.paused and self.live else self.status
            self._described = DescribeWorkflowExecutionResponse(
                workflow_execution_info={
                    "execution": {"workflow_id": self.workflow_id, "run_id": self.run_id},
                    "type": {"name": self.workflow_type},
                    "start_time": _timestamp(self.started_at),
                    "status": WorkflowExecutionStatus.Value(f"WORKFLOW_EXECUTION_STATUS_{status}"),
                    "task_queue": self.task_queue,
                    "history_length": len(self.history),
                    "state_transition_count": len(self.history),
                    "memo": {"fields": self.memo},
                },
                execution_config={"task_queue": {"name": self.task_queue}},
                pending_workflow_task={"attempt": 1}
                if self.live and (self._scheduled or self._task)
                else None,
            )
        return self._described

    def signal(self, name, payloads):
        job = {"signal_workflow": {"signal_name": name, "input": payloads.payloads}}
        if "originating_event_id" in SignalWorkflow.DESCRIPTOR.fields_by_name:  # Not in older SDKs.
            job["signal_workflow"]["originating_event_id"] = len(self.history) + len(self._buffered) + 1
        self._arrive(job, "workflow_execution_signaled", signal_name=name, input=payloads)

    def update(self, update_id, request, done):
        if update_id in self._outcomes:
            done(self._outcomes[update_id])
        elif update_id in self.updates:
            self.updates[update_id].append(done)
        else:
            self.updates[update_id] = [done]
            job = {"id": update_id, "protocol_instance_id": update_id, "name": request.name}
            self._jobs.append({"do_update": {**job, "input": request.args.payloads, "run_validator": True}})
            self._schedule()

    def pause(self, paused):
        self.paused, self._described = paused, None

    def terminate(self):
        self._end("TERMINATED", "workflow_execution_terminated")

    def evict(self):
        if self._code:
            self._code.evict()
        self._code = None

    def _arrive(self, job, event, **attributes):
        if not self.live:
            return
        self._jobs.append(job)
        if self._task:
            self._buffered.append((event, self.scheduler.now, attributes))
        else:
            self._write(event, **attributes)
            self._schedule()

    def _write(self, kind, at=None, **attributes):
        event = HistoryEvent(
            event_id=len(self.history) + 1,
            event_time=_timestamp(self.scheduler.now if at is None else at),
            event_type=EventType.Value(f"EVENT_TYPE_{kind.upper()}"),
            **{f"{kind}_event_attributes": attributes},
        )
        self.history.append(event)
        self._bytes += event.ByteSize()
        self._described = None
        if self.watchers:  # Later, so that they get all that one transaction writes.
            self._later(0, lambda: [wake() for wake in list(self.watchers)])

    def _schedule(self):
        if self.live and self._jobs and not self._scheduled and not self._task:
            self._scheduled = True
            self._write("workflow_task_scheduled")
            self._later(2 * self.server.latency(), self._start_task)

    def _start_task(self):
        if not self.live:
            return
        pollers = [] if self.paused else self.server.pollers(self.task_queue)
        if not pollers or (self._host and self._host not in pollers):
            self._later(_STICKY_TIMEOUT if self._host else 0.25, self._start_task)
            self._host = None
            return
        self._host = self._host or self.scheduler.random.choice(pollers)
        task = self._task = _Task(self._host, self._jobs)
        self._jobs, self._scheduled = [], False
        self._write("workflow_task_started")
        self.server.tasks += 1
        self._later(_TASK_TIMEOUT, self._retry, task, "workflow_task_timed_out")
        if self._code is None:
            self._code = WorkflowCode(self, self._first_memo)
            for activation in self._replay:
                self._code.activate(activation)
        self._activate(task, task.jobs)

    def _activate(self, task, jobs):
        if task is not self._task or task.host.loop.dead:
            return
        activation = WorkflowActivation(
            run_id=self.run_id,
            timestamp=_timestamp(self.scheduler.now),
            history_length=len(self.history),
            history_size_bytes=self._bytes,
            jobs=jobs,
        )
        task.activations.append(activation)
        completion = self._code.activate(activation)
        if completion.HasField("failed"):
            failure = completion.failed.failure
            self.scheduler.error(
                f"a task of {self.workflow_id} failed: {failure.message}\n{failure.stack_trace}"
            )
            return
        cancelled = []
        for command in completion.successful.commands:
            kind = command.WhichOneof("variant")
            body = getattr(command, kind)
            task.commands.append((kind, body))
            if kind == "schedule_local_activity":
                task.local[body.seq] = ActivityTask(self, body, lambda job: self._local(task, job), task.host)
            elif kind in _CANCELS:
                if activity := task.local.pop(body.seq, None) or self._activities.get(body.seq):
                    activity.cancel()
                result = {"cancelled": {"failure": {"canceled_failure_info": {}}}}
                cancelled.append({"resolve_activity": {"seq": body.seq, "result": result}})
        if cancelled:
            self._activate(task, cancelled)
        elif task.local:
            return
        elif self.scheduler.random.random() < self.server.dying_tasks:
            self.server.note("temporal", f"a task of {self.workflow_id} dies")
        else:
            work = self.scheduler.random.uniform(0, self.server.task_seconds)
            self._later(work + 2 * self.server.latency(), self._complete, task)

    def _local(self, task, job):
        del task.local[job["resolve_activity"]["seq"]]
        self._activate(task, [job])

    def _retry(self, task, event):
        if task is self._task:
            self.evict()
            self._jobs[:0], self._host = task.jobs, None
            self._leave_task(event)
            self._schedule()

    def _leave_task(self, event):
        self._task = None
        self._write(event)
        for kind, at, attributes in self._buffered:
            self._write(kind, at, **attributes)
        self._buffered = []

    def _complete(self, task):
        if task is not self._task or task.host.loop.dead:
            return
        if self._buffered and any(kind in _ENDINGS for kind, _ in task.commands):
            self._tried_to_end = True
            self._retry(task, "workflow_task_failed")
            return
        self._replay += task.activations
        self._tried_to_end = False
        self._leave_task("workflow_task_completed")
        for kind, body in sorted(task.commands, key=lambda command: command[0] in _ENDINGS):
            getattr(self, f"_on_{kind}")(body)
        self._schedule()

    def _end(self, status, event, **attributes):
        self.status, self._task = status, None
        self._write(event, **attributes)
        self.evict()
        for update_id, waiting in self.updates.items():
            lost = Outcome(failure={"message": "the workflow completed before the update did"})
            for done in waiting:
                self._later(0, done, lost if update_id in self._accepted else None)
        self.updates = {}

    def _on_start_timer(self, timer):
        seconds = timer.start_to_fire_timeout.ToNanoseconds() / 1e9
        late = self.scheduler.random.uniform(0, 1) if seconds < 1 else self.server.latency()
        job = {"fire_timer": {"seq": timer.seq}}
        self._timers[timer.seq] = self._later(seconds + late, self._arrive, job, "timer_fired")
        self._write("timer_started")

    def _on_cancel_timer(self, timer):
        self._timers.pop(timer.seq).cancel()
        self._write("timer_canceled")

    def _on_schedule_activity(self, command):
        self._write("activity_task_scheduled")
        self._activities[command.seq] = ActivityTask(
            self, command, lambda job: self._arrive(job, "activity_task_completed")
        )

    def _on_request_cancel_activity(self, command):
        self._activities[command.seq].cancel()

    def _marker(self, _):
        self._write("marker_recorded")

    _on_schedule_local_activity = _on_request_cancel_local_activity = _on_set_patch_marker = _marker

    def _on_upsert_workflow_search_attributes(self, _):
        self._write("upsert_workflow_search_attributes")

    def _on_modify_workflow_properties(self, change):
        self.memo.update(change.upserted_memo.fields)
        self._write("workflow_properties_modified", upserted_memo=change.upserted_memo)
        if (size := sum(each.ByteSize() for each in self.memo.values())) > _MEMO_BYTES:
            self.scheduler.error(
                f"Temporal Cloud would terminate {self.workflow_id} for a memo of {size} bytes"
            )
        self.server.on_memo(self)

    def _on_update_response(self, response):
        update_id = response.protocol_instance_id
        if response.HasField("accepted"):
            self._accepted.add(update_id)
            self._write("workflow_execution_update_accepted")
            return
        if response.HasField("completed"):
            outcome = self._outcomes[update_id] = Outcome(success={"payloads": [response.completed]})
            self._write("workflow_execution_update_completed")
        else:
            outcome = Outcome(failure=response.rejected)
        for done in self.updates.pop(update_id):
            done(outcome)

    def _on_continue_as_new_workflow_execution(self, command):
        memo = dict(command.memo) or self.memo
        run = self.server.start(
            self.workflow_id, self.workflow_type, self.task_queue, command.arguments, memo, self
        )
        self.server.note("temporal", f"{self.workflow_id} continues as new")
        self._end(
            "CONTINUED_AS_NEW",
            "workflow_execution_continued_as_new",
            new_execution_run_id=run.run_id,
            input={"payloads": command.arguments},
        )
        self.server.on_memo(run)

    def _on_complete_workflow_execution(self, _):
        self._end("COMPLETED", "workflow_execution_completed")

    def _on_fail_workflow_execution(self, command):
        self.scheduler.error(f"{self.workflow_id} failed: {command.failure.message}")
        self._end("FAILED", "workflow_execution_failed")


def _timestamp(at):
    seconds, nanos = divmod(round(at * 1e9), 10**9)
    return {"seconds": int(EPOCH) + seconds, "nanos": nanos}
