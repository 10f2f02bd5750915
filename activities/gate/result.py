"""How a gated activity's result says what happened without changing its value."""

from __future__ import annotations

import dataclasses
import functools
import json
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Generic, TypeVar

from temporalio import workflow
from temporalio.api.common.v1 import Payload
from temporalio.common import RawValue
from temporalio.converter import ActivitySerializationContext, PayloadConverter, WithSerializationContext

from tripgate.circuits.machine import State
from tripgate.circuits.sync.reports import FORMAT

T = TypeVar("T")

_METADATA_KEY = "tripgate"


@dataclass(frozen=True, eq=False)
class Gated(Generic[T]):
    """A gated activity's result.

    Attributes:
        value: What the model or the fallback answered.
        degraded: The fallback answered.
        skipped: The model was not called.
        reason: Why the fallback answered: `circuit_open`, `refused` or a failure's signature.
        state: The circuit's state when the call was made.
        retry_after: Seconds until calling again may help, where that is known.
        executor: The member of a pool that answered.
        review: The id of the human review that this call opened.
        model: The model that answered in the first one's place, under `fallbacks.other_model`.
    """

    value: T
    degraded: bool = False
    skipped: bool = False
    reason: str | None = None
    state: State = "closed"
    retry_after: float | None = None
    executor: str | None = None
    review: str | None = None
    model: str | None = None

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Gated) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(tuple(vars(self).values()))

    if not TYPE_CHECKING:

        def __class_getitem__(cls, value_type):
            # Temporal cannot decode a generic alias, and workflows do return `Gated[str]`.
            return _gated_of(Any if isinstance(value_type, TypeVar) else value_type)


@functools.lru_cache(maxsize=256)
def _gated_of(value_type: Any) -> type:
    fields = [("value", value_type)]
    return dataclasses.make_dataclass("Gated", fields, bases=(Gated,), frozen=True, eq=False)


_FACTS = [field.name for field in dataclasses.fields(Gated) if field.name != "value"]


def annotated(
    result: Gated[Any],
    value: object,
    converter: PayloadConverter,
    circuit: tuple[str, str] | None = None,
    provider: str | None = None,
) -> RawValue:
    """The facts ride in the payload's metadata, where `execute_activity` ignores them.

    `circuit` names the one whose fallback answered, and `provider` its provider, for `tripgate affected`.
    """
    payload = converter.to_payload(value)
    facts = {"format": FORMAT, **{name: getattr(result, name) for name in _FACTS}}
    if circuit:
        facts["circuit"] = circuit
    if provider:
        facts["provider"] = provider
    payload.metadata[_METADATA_KEY] = json.dumps(facts, separators=(",", ":")).encode()
    return RawValue(payload)


def facts_of(payload: Payload) -> dict[str, Any]:
    facts: dict[str, Any] = json.loads(payload.metadata.get(_METADATA_KEY, b"{}"))
    return facts


def read_annotated(payload: Payload, value: T) -> Gated[T]:
    facts = facts_of(payload)
    return Gated(value, **{name: facts[name] for name in _FACTS if name in facts})


def decoded(
    raw: RawValue,
    result_type: type | None,
    activity: str,
    *,
    activity_id: str | None,
    task_queue: str | None,
    is_local: bool,
) -> Any:
    """In a workflow, an activity's result as Temporal would have decoded it."""
    converter, info = workflow.payload_converter(), workflow.info()
    if isinstance(converter, WithSerializationContext):
        context = ActivitySerializationContext(
            namespace=info.namespace,
            activity_id=activity_id,
            activity_type=activity,
            activity_task_queue=task_queue or info.task_queue,
            workflow_id=info.workflow_id,
            workflow_type=info.workflow_type,
            is_local=is_local,
        )
        converter = converter.with_context(context)
    return converter.from_payloads([raw.payload], [result_type] if result_type else None)[0]
