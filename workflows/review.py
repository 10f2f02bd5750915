"""The durable item that an operator resolves when no fallback is safe."""

from __future__ import annotations

from contextlib import suppress
from typing import Any

from temporalio import workflow
from temporalio.exceptions import FailureError

from tripgate.circuits.review import RESOLVE_SIGNAL, REVIEW_WORKFLOW, Review
from tripgate.workflows.details import code
from tripgate.workflows.inputs import guarded


@workflow.defn(name=REVIEW_WORKFLOW)
class ReviewWorkflow:
    @workflow.init
    def __init__(self, review: Review) -> None:
        self._review = review
        self._resolution: dict[str, Any] | None = None
        self._show()

    @workflow.run
    async def run(self, review: Review) -> dict[str, Any]:
        await workflow.wait_condition(lambda: self._resolution is not None)
        assert self._resolution is not None
        if review.workflow_id:
            caller = workflow.get_external_workflow_handle(review.workflow_id)
            with suppress(FailureError):  # The caller did not wait, and has ended.
                await caller.signal(review.id, self._resolution["answer"])
        return self._resolution

    @workflow.signal(
        name=RESOLVE_SIGNAL, description="Answer in the model's place. Input: the answer as JSON."
    )
    @guarded
    def resolve(self, answer: Any = None, by: object = "Temporal UI") -> None:
        if objection := self._review.objection(answer):
            self._show(objection)
        elif self._resolution is None:
            self._resolution = {"answer": answer, "by": str(by)}

    def _show(self, objection: str | None = None) -> None:
        review = self._review
        lines = [
            f"## Review: {code(review.component)} / {code(review.action)}",
            "",
            f"- **Why:** {code(review.reason)}",
            f"- **Activity:** {code(review.activity)} of {code(review.workflow_id or 'no workflow')}",
        ]
        if review.detail:
            lines.append(f"- **Request:** {code(review.detail)}")
        if objection:
            lines.append(f"- **The last answer was refused:** {code(objection)}")
        lines += [
            "",
            f"Send the signal `resolve` with the answer, as a JSON {review.answer_type or 'value'}.",
        ]
        workflow.set_current_details("\n".join(lines))
