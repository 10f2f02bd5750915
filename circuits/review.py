"""A call that waits for a person's answer."""

from __future__ import annotations

from dataclasses import dataclass, field

from tripgate.circuits.sync.reports import FORMAT

REVIEW_WORKFLOW = "TripgateReview"
REVIEW_ID_PREFIX = "tripgate-review/"
RESOLVE_SIGNAL = "resolve"
REVIEW_MEMO = "review"
MAX_DETAIL_LENGTH = 10_000

_JSON_TYPES: dict[type, tuple[str, ...]] = {
    str: ("string",),
    bool: ("boolean",),
    int: ("integer", "number"),
    float: ("number",),
    list: ("array",),
    dict: ("object",),
    type(None): ("null",),
}


@dataclass(frozen=True, slots=True)
class Review:
    """`id` is also the id of the review's workflow, and the name of the signal that brings the answer."""

    id: str
    component: str
    action: str
    reason: str
    activity: str
    workflow_id: str | None = None
    detail: str | None = None
    answer_type: str | None = None  # A JSON Schema type, where the activity's return type has a single one.
    answer_fields: list[str] = field(default_factory=list)
    answer_choices: list[str] = field(default_factory=list)
    format: int = FORMAT

    def objection(self, answer: object) -> str | None:
        """Why the calling workflow could not use this answer."""
        if self.answer_type and self.answer_type not in _JSON_TYPES.get(type(answer), ()):
            return f"the answer must be a JSON {self.answer_type}"
        if isinstance(answer, dict) and (
            missing := [name for name in self.answer_fields if name not in answer]
        ):
            return f"the answer lacks {', '.join(missing)}"
        if self.answer_choices and answer not in self.answer_choices:
            return f"the answer must be one of {', '.join(self.answer_choices)}"
        return None
