"""A virtual clock, and an asyncio loop on it for each simulated process."""

import asyncio
import heapq
import itertools
import random
from collections import deque

EPOCH = 1_800_000_000.0
_TICK = 1e-6  # A real clock moves on between two readings, and code that waits for a deadline counts on it.
_MOST_STEPS_AT_ONE_TIME = 500_000


class Scheduler:
    """Runs every loop's callbacks, one at a time. Times are seconds since the run began."""

    def __init__(self, seed):
        self.random = random.Random(seed)
        self.now = 0.0
        self.errors = []
        self.loops = []
        self.ready = deque()
        self.timers = []
        self.order = itertools.count()
        self.outside = self.running = Loop(self, "world")

    def later(self, delay, callback, *args):
        return self.outside.call_later(delay, callback, *args)

    def error(self, text):
        self.errors.append((self.now, f"{self.running.name}: {text}"))

    def run(self, work):
        task = self.outside.create_task(work)
        self._run_until(task.done)
        return task.result()

    def close(self):
        """Unwinds every coroutine here, or the garbage collector would, inside some later run."""
        for loop in self.loops:
            loop.after_step, loop.dead = None, False
            self.ready.extend((loop, handle) for handle in loop.parked)
        for _ in range(10):
            self.timers.clear()
            self._run_until(lambda: not self.ready)
            if not [task for loop in self.loops for task in list(loop.tasks) if task.cancel()]:
                return

    def _run_until(self, done):
        ready, steps = self.ready, 0
        try:
            while not done():
                if ready:
                    loop, handle = ready.popleft()
                    if (steps := steps + 1) > _MOST_STEPS_AT_ONE_TIME:
                        raise RuntimeError(f"{loop.name} spins at {self.now:.3f} s in {handle}")
                else:
                    when, _, loop, handle = heapq.heappop(self.timers)
                    self.now, steps = when, 0
                if handle.cancelled():
                    continue
                if loop.dead:
                    loop.parked.append(handle)
                    continue
                self.running = loop
                asyncio._set_running_loop(loop)
                handle._run()
                if loop.after_step:
                    loop.after_step()
        finally:
            asyncio._set_running_loop(None)


class Loop(asyncio.AbstractEventLoop):
    def __init__(self, scheduler, name, skew=0.0):
        self.scheduler, self.name, self.skew = scheduler, name, skew
        self.dead = False  # Killed: none of its code runs again, not even a `finally`.
        self.parked = []
        self.tasks = {}
        self.after_step = None
        scheduler.loops.append(self)

    def call(self, function, *args):
        """Runs a function in this process at once, from another's callback."""
        scheduler, earlier = self.scheduler, self.scheduler.running
        if task := asyncio.current_task(
            earlier
        ):  # From Python 3.14, a thread has one task for all its loops.
            asyncio._leave_task(earlier, task)
        scheduler.running = self
        asyncio._set_running_loop(self)
        try:
            return function(*args)
        finally:
            scheduler.running = earlier
            asyncio._set_running_loop(earlier)
            if task:
                asyncio._enter_task(earlier, task)

    def time(self):
        return self.scheduler.now

    def call_soon(self, callback, *args, context=None):
        handle = asyncio.Handle(callback, args, self, context)
        self.scheduler.ready.append((self, handle))
        return handle

    call_soon_threadsafe = call_soon

    def run_in_executor(self, executor, function, *args):
        return asyncio.wrap_future(executor.submit(function, *args), loop=self)

    def call_later(self, delay, callback, *args, context=None):
        return self.call_at(self.scheduler.now + delay, callback, *args, context=context)

    def call_at(self, when, callback, *args, context=None):
        scheduler = self.scheduler
        handle = asyncio.TimerHandle(when, callback, args, self, context)
        due = max(when, scheduler.now) + _TICK
        heapq.heappush(scheduler.timers, (due, next(scheduler.order), self, handle))
        return handle

    def create_future(self):
        return asyncio.Future(loop=self)

    def create_task(self, coro, **options):
        task = asyncio.Task(coro, loop=self, **options)
        self.tasks[task] = None
        task.add_done_callback(self.tasks.pop)
        return task

    def call_exception_handler(self, context):
        self.scheduler.error(f"{context['message']}: {context.get('exception')!r}")

    def get_debug(self):
        return False

    def is_running(self):
        return True

    def is_closed(self):
        return False

    def _timer_handle_cancelled(self, handle):
        pass
