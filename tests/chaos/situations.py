"""What the simulation assumes of Temporal, as scripts that run on any server. Each yields what it observes."""

import asyncio
import inspect
from datetime import timedelta

from temporalio import workflow
from temporalio.api.workflowservice.v1 import GetWorkflowExecutionHistoryRequest
from temporalio.service import RPCError

PATIENCE = 60


@workflow.defn
class Subject:
    """Shows each word that it hears in its memo. Some words are orders too."""

    def __init__(self):
        self.inbox, self.heard = [], []

    @workflow.run
    async def run(self) -> None:
        while self.inbox or not {"end", "continue"} & set(self.heard):
            await workflow.wait_condition(lambda: self.inbox)
            words, self.inbox = self.inbox, []
            self.heard += words
            workflow.upsert_memo({"heard": self.heard})
            if "hold" in words:  # A local activity keeps the workflow task open.
                await workflow.execute_local_activity("hold", start_to_close_timeout=timedelta(seconds=60))
        if "continue" in self.heard:
            workflow.continue_as_new(memo={"heard": ["carried"]})

    @workflow.signal
    def say(self, words: str) -> None:
        self.inbox += words.split()

    @workflow.update
    async def ask(self) -> int:
        self.say("asked")
        await workflow.wait_condition(lambda: "answer" in self.heard)
        self.say("answered")
        return self.heard.count("asked")


class Script:
    """One situation's workflow. `site` has the client, and starts a worker."""

    def __init__(self, site, name):
        self.client, self.name = site.client, name
        self.handle = self.client.get_workflow_handle(name)
        self.holding, self.release = False, asyncio.Event()
        self.worker = lambda: site.worker(name, self._hold)

    async def _hold(self):
        self.holding = True
        await self.release.wait()

    async def start(self, words):
        handle = await self.client.start_workflow(
            "Subject", id=self.name, task_queue=self.name, start_signal="say", start_signal_args=[words]
        )
        return handle.result_run_id

    async def say(self, words):
        await self.handle.signal("say", words)

    async def ask(self, update_id):
        return await self.handle.execute_update("ask", id=update_id)

    async def heard(self):
        return await (await self.handle.describe()).memo_value("heard", [])

    async def status(self):
        return (await self.handle.describe()).status.name

    async def until_heard(self, word):
        await until(self.heard, lambda heard: word in heard)
        return await self.heard()

    async def until_ended(self):
        await until(self.status, lambda status: status != "RUNNING")

    async def events(self):
        return kinds((await self.handle.fetch_history()).events)

    async def poll_history(self, token=b""):
        request = GetWorkflowExecutionHistoryRequest(
            namespace="default",
            execution={"workflow_id": self.name},
            wait_new_event=True,
            next_page_token=token,
        )
        return await self.client.workflow_service.get_workflow_execution_history(request)


async def until(look, holds=bool):
    """By the loop's clock, which may be virtual."""
    async with asyncio.timeout(PATIENCE):
        while not holds(await seen if inspect.isawaitable(seen := look()) else seen):
            await asyncio.sleep(0.02)


async def outcome(request):
    try:
        return await request
    except RPCError as error:
        return error.status.name


def kinds(events):
    return [event.WhichOneof("attributes").removesuffix("_event_attributes") for event in events]


async def signal_with_start_starts_once(script):
    runs = set(await asyncio.gather(*map(script.start, "abc")))
    yield "runs", len(runs)
    async with script.worker():
        yield "heard", sorted(await script.until_heard("a"))
        await script.say("end")
        await script.until_ended()
    yield "the next starts another run", await script.start("d") not in runs
    yield "its memo", await script.heard()


async def only_a_running_workflow_is_found(script):
    async def requests():
        return [await outcome(each) for each in (script.say("a"), script.ask("1"), script.heard())]

    yield "absent", await requests()
    await script.start("end")
    async with script.worker():
        await script.until_ended()
        yield "finished", await requests()


async def signals_wait_for_a_worker(script):
    await script.start("a")
    for word in "bcb":
        await script.say(word)
    yield "memo", await script.heard()
    yield "a task waits", (await script.handle.describe()).raw_description.HasField("pending_workflow_task")
    yield "signals", (await script.events()).count("workflow_execution_signaled")
    async with script.worker():
        yield "heard", await script.until_heard("a")


async def a_task_shows_nothing_until_it_completes(script):
    await script.start("hold")
    async with script.worker():
        await until(lambda: script.holding)
        await script.say("late")
        yield "memo", await script.heard()
        yield "signals", (await script.events()).count("workflow_execution_signaled")
        script.release.set()
        yield "heard", await script.until_heard("late")


async def a_run_cannot_end_over_an_unseen_signal(script):
    await script.start("hold end")
    async with script.worker():
        await until(lambda: script.holding)
        await script.say("late")
        script.release.set()
        await script.until_ended()
    yield "heard", await script.heard()
    yield "failed tasks", (await script.events()).count("workflow_task_failed")


async def an_update_outlives_its_caller(script):
    await script.start("a")
    async with script.worker():
        caller = asyncio.create_task(script.ask("1"))
        await script.until_heard("asked")
        caller.cancel()
        await asyncio.gather(caller, return_exceptions=True)
        await script.say("answer")
        yield "heard", await script.until_heard("answered")
        yield "the same id again", await script.ask("1")
        yield "heard since", await script.heard()


async def continue_as_new_carries_the_memo(script):
    first = await script.start("a")
    async with script.worker():
        await script.until_heard("a")
        await script.say("continue")
        yield "memo", await script.until_heard("carried")
        await script.say("b")
        yield "the next run heard", await script.until_heard("b")
    old = script.client.get_workflow_handle(script.name, run_id=first)
    yield "the first run", (await old.describe()).status.name
    last = (await old.fetch_history()).events[-1].workflow_execution_continued_as_new_event_attributes
    yield "it names the next", last.new_execution_run_id == (await script.handle.describe()).run_id


async def a_long_poll_waits_for_the_next_event(script):
    await script.start("a")
    token = (await script.poll_history()).next_page_token
    poll = asyncio.create_task(script.poll_history(token))
    yield "answered with no news", bool((await asyncio.wait([poll], timeout=0.5))[0])
    await script.say("b")
    yield "woken by", kinds((answer := await poll).history.events)
    await script.say("end")
    async with script.worker():
        await script.until_ended()
    answer = await script.poll_history(answer.next_page_token)
    yield "at the end", (kinds(answer.history.events), answer.next_page_token)


SITUATIONS = [
    signal_with_start_starts_once,
    only_a_running_workflow_is_found,
    signals_wait_for_a_worker,
    a_task_shows_nothing_until_it_completes,
    a_run_cannot_end_over_an_unseen_signal,
    an_update_outlives_its_caller,
    continue_as_new_carries_the_memo,
    a_long_poll_waits_for_the_next_event,
]
