"""The exports of LLM tools. Their fields are known, so nothing that an application put in them is guessed at."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True, slots=True)
class Export:
    name: str
    fields: Mapping[str, tuple[str, ...]]  # For each role, in order of preference.
    marks: tuple[str, ...] = ()  # Where its time and outcome have common names, it also has one of these.
    outcomes: Mapping[str, str] = field(default_factory=dict)  # Its own values, as the usual words.


_LITELLM_ERRORS = [f"error_information.error_{part}" for part in ("code", "class", "message")]

EXPORTS = (
    Export(
        "Langfuse",
        {
            "time": ("start_time",),
            "end": ("end_time",),
            "outcome": ("level",),
            "caller": ("user_id",),
            "cause": ("status_message",),
            "type": ("type",),
        },
        outcomes={"default": "good", "debug": "good", "warning": "good"},
    ),
    Export(
        "LiteLLM",
        {
            "time": ("startTime",),
            "end": ("endTime",),
            "outcome": ("status",),
            "caller": ("end_user", "user", "metadata.user_api_key_user_id"),
            "cause": (*_LITELLM_ERRORS, *(f"metadata.{name}" for name in _LITELLM_ERRORS), "error_str"),
            "cached": ("cache_hit",),
        },
        marks=("call_type", "end_user", "error_information", "error_str", "model_group", "spend"),
        outcomes={"": "good"},  # Spend logs from before the column was added hold only successes.
    ),
    Export(
        "Helicone",
        {
            "time": ("request_created_at",),
            "duration": ("delay_ms",),
            "end": ("response_created_at",),
            "outcome": ("response_status",),
            "caller": ("request_user_id",),
        },
        outcomes={"-1": "timeout", "-2": "pending", "-3": "cancelled", "-4": "filtered"},
    ),
)
