"""Listing and answering human reviews."""

from __future__ import annotations

import asyncio
import dataclasses
import json
from dataclasses import dataclass

from temporalio.client import WorkflowFailureError
from temporalio.service import RPCError

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, is_not_found
from tripgate.activities.memos import PARTIAL
from tripgate.activities.wire import from_json
from tripgate.circuits.keys import checked_name
from tripgate.circuits.review import RESOLVE_SIGNAL, REVIEW_ID_PREFIX, REVIEW_MEMO, REVIEW_WORKFLOW, Review
from tripgate.operator import commands
from tripgate.operator.errors import RefusedError, UnknownReviewError
from tripgate.operator.workflow_finder import IS_LIVE, Run, WorkflowFinder, each

MAX_ANSWER_BYTES = 200_000


@dataclass(frozen=True, slots=True)
class PendingReview(Review):
    """A review that waits for its answer. `opened_at` is in Unix seconds."""

    opened_at: float = 0


async def pending(directory: WorkflowFinder) -> list[PendingReview]:
    listed = await directory.search(f"WorkflowType = '{REVIEW_WORKFLOW}' AND {IS_LIVE}")
    listed = await directory.in_reach(listed)
    # Read again, because the list still holds those that were resolved a moment ago.
    runs = await each(directory.latest, {run.workflow_id for run in listed})
    reviews = await each(lambda run: _review(directory, run), [run for run in runs if run and run.running])
    return sorted(filter(None, reviews), key=lambda review: (review.opened_at, review.id))


async def find(directory: WorkflowFinder, review_id: str) -> tuple[Run, PendingReview]:
    run = await directory.latest(
        REVIEW_ID_PREFIX + checked_name("the review's id", review_id).removeprefix(REVIEW_ID_PREFIX)
    )
    if not run or not (review := await _review(directory, run)):
        raise UnknownReviewError(f"There is no review {review_id!r}")
    if not run.running:
        raise _ended(review)
    return run, review


async def resolve(directory: WorkflowFinder, review_id: str, answer: object, by: str) -> None:
    answer = commands.checked_json("the answer", answer, MAX_ANSWER_BYTES)
    run, review = await find(directory, review_id)
    if objection := review.objection(answer):
        raise ValueError(objection)
    handle = directory.gateway.client.get_workflow_handle(review.id, run_id=run.run_id)
    try:
        await handle.signal(RESOLVE_SIGNAL, args=[answer, by], rpc_timeout=RPC_TIMEOUT)
        resolution = await asyncio.wait_for(handle.result(), commands.WORKER_SECONDS)
    except TimeoutError:
        raise commands.stored_for_later("answer", run.task_queue) from None
    except WorkflowFailureError:
        raise _ended(review) from None
    except RPCError as error:
        if is_not_found(error):
            raise _ended(review) from None
        raise
    if resolution["answer"] != answer:
        raise RefusedError(f"{resolution['by']} answered the review {review.id!r} first")


async def _review(directory: WorkflowFinder, run: Run) -> PendingReview | None:
    if run.workflow_type != REVIEW_WORKFLOW or REVIEW_MEMO not in run.memo.fields:
        return None
    data = run.memo.fields[REVIEW_MEMO].data
    if PARTIAL in json.loads(data):
        handle = directory.gateway.client.get_workflow_handle(run.workflow_id, run_id=run.run_id)
        first = await anext(handle.fetch_history_events(page_size=1, rpc_timeout=RPC_TIMEOUT))
        data = first.workflow_execution_started_event_attributes.input.payloads[0].data
    return dataclasses.replace(from_json(data, PendingReview), opened_at=run.started_at)


def _ended(review: Review) -> RefusedError:
    return RefusedError(f"The review {review.id!r} has already been resolved or ended")
