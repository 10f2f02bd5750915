"""Which circuits and pools an operator asks about."""

from __future__ import annotations

from dataclasses import dataclass

from tripgate.circuits.events import Event
from tripgate.circuits.keys import READABLE_ID_BYTES, CircuitKey, checked_name
from tripgate.circuits.status import Status
from tripgate.routing.protocol import pool_id


@dataclass(frozen=True)
class Selection:
    """A name that is left out matches any, so a pooled action's two names take in its pool and executors."""

    component: str | None = None
    action: str | None = None
    executor: str | None = None
    provider: str | None = None

    def __post_init__(self) -> None:
        for role, name in vars(self).items():
            if name is not None:
                checked_name(role, name)
        if self.provider is not None:
            CircuitKey.chosen(self.component, self.action, self.executor, self.provider)

    def covers(self, component: str, action: str) -> bool:
        return self.component in (None, component) and self.action in (None, action)

    def admits(self, record: Event | Status) -> bool:
        if self.provider or record.provider:
            return self in (EVERYTHING, Selection(provider=record.provider))
        return self.covers(record.component, record.action) and self.executor in (None, record.executor)

    @property
    def named_ids(self) -> list[str]:
        """The workflows that can be found without a search."""
        if self.provider is not None:
            return [CircuitKey.of_provider(self.provider).workflow_id]
        if self.component is None or self.action is None:
            return []
        key = CircuitKey(self.component, self.action, self.executor)
        return [key.workflow_id, pool_id(self.component, self.action)]

    @property
    def id_starts(self) -> tuple[str, ...]:
        """Each selected workflow's id starts with one of these. Empty if ids tell nothing."""
        return tuple(workflow_id[:READABLE_ID_BYTES] for workflow_id in self.named_ids)

    def may_hold(self, workflow_id: str) -> bool:
        return workflow_id.startswith(self.id_starts or "")


EVERYTHING = Selection()
