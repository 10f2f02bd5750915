"""Handing a command to a circuit's or a pool's workflow, and waiting for it to be carried out."""

from __future__ import annotations

import asyncio
import getpass
import json
from collections.abc import Awaitable, Callable
from contextlib import suppress
from datetime import timedelta
from typing import Any, Protocol, TypeVar

from pydantic_core import from_json
from temporalio.api.enums.v1 import TaskQueueType
from temporalio.client import WorkflowQueryFailedError
from temporalio.service import RPCError

from tripgate.circuits.sync import protocol
from tripgate.circuits.sync.protocol import MAX_NOTE_LENGTH, MEMO_COMMANDS
from tripgate.operator.errors import NoWorkerError, RefusedError
from tripgate.operator.workflow_finder import WorkflowFinder
from tripgate.routing.sanity import check_json

WORKER_SECONDS = 8.0
_PAUSE = 0.05
_ADVICE = "run `tripgate worker`, or a worker with TripgatePlugin"


def checked_note(role: str, text: str) -> str:
    if not isinstance(text, str):
        raise TypeError(f"{role} must be a string, not {type(text).__name__}")
    if len(text) > MAX_NOTE_LENGTH:
        raise ValueError(f"{role} must have at most {MAX_NOTE_LENGTH} characters, not {len(text)}")
    return text.encode(errors="backslashreplace").decode()


def checked_json(role: str, value: object, most_bytes: int) -> Any:
    """The value as a workflow will see it."""
    try:
        text = json.dumps(value, allow_nan=False)
        # A worker that cannot decode a value would drop the command, or could not read the memo that holds it.
        parsed = from_json(text)
        check_json([parsed])  # As deep as it is in a command.
    except (TypeError, ValueError, RecursionError) as error:
        raise ValueError(f"{role} must be a JSON value: {error}") from None
    if len(text) > most_bytes:
        raise ValueError(f"{role} must be at most {most_bytes:,} bytes of JSON, not {len(text):,}")
    return parsed


def author(by: str | None) -> str:
    try:
        return checked_note("by", by or getpass.getuser())
    except (KeyError, OSError):  # A container's user may have no name.
        return "unknown"


def stored_for_later(what: str, task_queue: str) -> NoWorkerError:
    return NoWorkerError(
        f"No worker on the task queue {task_queue!r} answered in {WORKER_SECONDS:g} s. The {what} is stored, "
        f"and takes effect when one does: {_ADVICE}."
    )


class _Acknowledging(Protocol):
    @property
    def commands(self) -> dict[str, str]: ...


V = TypeVar("V", bound=_Acknowledging)


class PendingCommand:
    """One command's way to a circuit or a pool, within one deadline. The caller sends it between the two steps."""

    def __init__(self, directory: WorkflowFinder, workflow_id: str, subject: str) -> None:
        self._directory = directory
        self._gateway = directory.gateway
        self._workflow_id = workflow_id
        self._subject = subject
        self._task_queue = directory.gateway.task_queue
        self._deadline = asyncio.get_running_loop().time() + WORKER_SECONDS

    async def check_task_queue(self) -> None:
        """Started on a mistaken task queue, a workflow would never run, and would keep the real one from starting."""
        run = await self._directory.latest(self._workflow_id)
        if run and run.running:
            self._task_queue = run.task_queue
            return
        kind = TaskQueueType.TASK_QUEUE_TYPE_WORKFLOW
        while not await self._gateway.is_polled(self._task_queue, kind, retry=True):
            if not await self._pause():
                raise NoWorkerError(
                    f"No worker is running the task queue {self._task_queue!r}, and {self._subject} has no "
                    f"workflow, so nothing was changed. Check TRIPGATE_TASK_QUEUE, or {_ADVICE}."
                )

    async def receipt(self, command_id: str, read: Callable[[], Awaitable[V | None]]) -> V:
        """The workflow's view once it has obeyed."""
        self._directory.note_change(self._workflow_id)
        looks, taken = 0, False
        while True:
            looks += 1
            view = await read()
            if view and (taken or command_id in view.commands):
                if refusal := view.commands.get(command_id):
                    raise RefusedError(refusal)
                return view
            # In a rush of commands, later ones can push this one's receipt out between two looks.
            if view and len(view.commands) >= MEMO_COMMANDS and looks % 10 == 0:
                taken = await self._has_caught_up()
            if not taken and not await self._pause():
                raise stored_for_later("command", self._task_queue)

    async def _pause(self) -> bool:
        await asyncio.sleep(_PAUSE)
        return asyncio.get_running_loop().time() < self._deadline

    async def _has_caught_up(self) -> bool:
        """A workflow answers a query only after the signals that came before it."""
        with suppress(RPCError, WorkflowQueryFailedError):
            handle = self._gateway.client.get_workflow_handle(self._gateway.address(self._workflow_id))
            await handle.query(protocol.STATUS_QUERY, rpc_timeout=timedelta(seconds=2))
            return True
        return False
