"""Opens the review that a fallback asked for."""

from __future__ import annotations

import dataclasses
from contextlib import suppress
from typing import Any

from temporalio import activity
from temporalio.common import WorkflowIDReusePolicy
from temporalio.exceptions import WorkflowAlreadyStartedError

from tripgate.activities.fleet.gateway import RPC_TIMEOUT, TemporalGateway
from tripgate.activities.gate.call_ids import call_id
from tripgate.activities.memos import MEMO_BYTES, PARTIAL, changed_fields, compact, raw
from tripgate.circuits.review import MAX_DETAIL_LENGTH, REVIEW_ID_PREFIX, REVIEW_MEMO, REVIEW_WORKFLOW, Review
from tripgate.circuits.wording import clipped
from tripgate.fallbacks.context import Why

_ABRIDGED_BYTES = 3000


async def open_review(gateway: TemporalGateway, why: Why, detail: str | None, returns: Any) -> str:
    """The id comes from the activity's identity, so its retries find the review already open."""
    info, schema = activity.info(), _json_schema(returns)
    review = Review(
        id=REVIEW_ID_PREFIX + call_id(info),
        component=why.component,
        action=why.action,
        reason=why.reason,
        activity=info.activity_type,
        workflow_id=info.workflow_id,
        detail=detail and detail[:MAX_DETAIL_LENGTH],
        answer_type=schema.get("type"),
        answer_fields=schema.get("required", []),
        answer_choices=schema.get("enum", []) if schema.get("type") == "string" else [],
    )
    with suppress(WorkflowAlreadyStartedError):
        await gateway.client.start_workflow(
            REVIEW_WORKFLOW,
            review,
            id=review.id,
            task_queue=gateway.task_queue,
            id_reuse_policy=WorkflowIDReusePolicy.REJECT_DUPLICATE,
            memo={REVIEW_MEMO: raw(_for_memo(review))},
            static_summary="Waiting for a person's answer",
            rpc_timeout=RPC_TIMEOUT,
        )
    return review.id


def _for_memo(review: Review) -> bytes:
    """Operators read a review that does not fit from its workflow's input."""
    if len(whole := compact(review)) <= MEMO_BYTES:
        return whole
    detail = review.detail and clipped(review.detail, _ABRIDGED_BYTES)
    abridged = dataclasses.replace(review, detail=detail, answer_fields=[], answer_choices=[])
    return compact({**changed_fields(abridged), PARTIAL: True})


def _json_schema(returns: Any) -> dict[str, Any]:
    from pydantic import PydanticUserError, TypeAdapter

    try:
        return {} if returns is None else TypeAdapter(returns).json_schema()
    except PydanticUserError:
        return {}
