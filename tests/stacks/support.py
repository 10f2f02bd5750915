"""What the tests of every stack share."""

import asyncio
import json
import uuid
from contextlib import asynccontextmanager
from datetime import timedelta

from temporalio.worker import Worker
from temporalio.worker.workflow_sandbox import SandboxedWorkflowRunner, SandboxRestrictions

from tripgate.testing import Reply

GOOD, SORRY = "A usable answer.", "Please ask again later."
DOWN = Reply(503, {"error": {"code": 503, "status": "UNAVAILABLE", "message": "Service unavailable"}})
# The real sandbox, in which a workflow sees the objects that its test made.
SHARING_TESTS = SandboxedWorkflowRunner(
    restrictions=SandboxRestrictions.default.with_passthrough_modules("tests")
)


def unique():
    return f"t{uuid.uuid4().hex[:10]}"


@asynccontextmanager
async def working(client, *workflows, **options):
    """Runs a worker, and gives `ask(*arguments)`, which runs the first workflow and fails if that stalls."""
    queue = unique()

    async def ask(*arguments, workflow=workflows[0]):
        handle = await client.start_workflow(
            workflow.run, args=arguments, id=unique(), task_queue=queue, task_timeout=timedelta(seconds=60)
        )
        async with asyncio.timeout(90):
            async for event in handle.fetch_history_events(wait_new_event=True):
                if event.HasField("workflow_task_failed_event_attributes"):
                    await handle.terminate()
                    raise AssertionError(f"Stalled: {event.workflow_task_failed_event_attributes.failure}")
        return await handle.result()

    # Debug mode, or a slow import on a busy machine would count as a deadlock.
    # The default build id hashes every loaded module.
    async with Worker(
        client, task_queue=queue, workflows=workflows, debug_mode=True, build_id="tests", **options
    ):
        yield ask


def tool_call(name, arguments, *, stream=False):
    """A chat completion that calls a tool and says nothing."""
    function = {"name": name, "arguments": json.dumps(arguments)}
    call = {"index": 0, "id": unique(), "type": "function", "function": function}
    message = {"role": "assistant", "content": None, "tool_calls": [call]}
    choice = {"index": 0, "finish_reason": "tool_calls", "delta" if stream else "message": message}
    kind = "chat.completion.chunk" if stream else "chat.completion"
    body = {"id": "scripted", "object": kind, "created": 0, "model": "scripted", "choices": [choice]}
    return Reply(200, iter([body, b"[DONE]"]) if stream else body)


def models_asked(model):
    return [call.request["model"] for call in model.calls]


def blank_from(model, *names):
    """Those models go blank, and the others answer."""
    model.answer = lambda _: "" if model.calls[-1].request["model"] in names else GOOD
