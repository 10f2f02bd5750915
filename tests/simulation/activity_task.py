"""An activity as the server sees it: attempts, their timeouts and their retries."""

from tests.simulation.workflow_code import run_activity


class ActivityTask:
    """`done` gets the resolution. A local activity has a `host`, and any other goes to whoever polls."""

    def __init__(self, run, command, done, host=None):
        self._run, self._command, self._done, self._host = run, command, done, host
        self._server, self._later = run.server, run.scheduler.later
        self._task_queue = (not host and command.task_queue) or run.task_queue
        self._attempt, self.over = 1, False
        if limit := _seconds(command.schedule_to_close_timeout):
            self._later(limit, self._give_up, "timed out")
        self._later(0 if host else self._server.latency(), self._start)

    def cancel(self):
        self.over = True

    def _start(self):
        if self.over or not self._run.live:
            return
        pollers = [self._host] if self._host else self._server.pollers(self._task_queue)
        if not pollers or (self._run.paused and not self._host):
            self._later(0.25, self._start)
            return
        process, attempt = self._run.scheduler.random.choice(pollers), self._attempt
        self._server.tasks += not self._host
        work = run_activity(process.activities, self._command, self._task_queue, attempt)
        task = process.loop.create_task(work)
        task.add_done_callback(lambda _: self._ended(attempt, task))
        if limit := _seconds(self._command.start_to_close_timeout):
            self._later(limit, self._failed, attempt, "timed out")

    def _ended(self, attempt, task):
        delay = 0 if self._host else self._server.latency()
        if task.cancelled() or task.exception():
            self._later(
                delay, self._failed, attempt, "cancelled" if task.cancelled() else repr(task.exception())
            )
        else:
            self._later(delay, self._resolve, attempt, {"completed": {"result": task.result()}})

    def _failed(self, attempt, why):
        if self.over or attempt != self._attempt:
            return
        policy = self._command.retry_policy
        self._server.note("temporal", f"{self._command.activity_type} failed: {why}")
        if attempt == policy.maximum_attempts:
            self._give_up(why)
            return
        self._attempt += 1
        pause = (_seconds(policy.initial_interval) or 1) * (policy.backoff_coefficient or 2) ** (attempt - 1)
        self._later(min(pause, _seconds(policy.maximum_interval) or 100), self._start)

    def _give_up(self, why):
        self._resolve(self._attempt, {"failed": {"failure": {"message": why, "activity_failure_info": {}}}})

    def _resolve(self, attempt, result):
        if not self.over and attempt == self._attempt:
            self.over = True
            self._done({"resolve_activity": {"seq": self._command.seq, "result": result}})


def _seconds(duration):
    return duration.ToNanoseconds() / 1e9
