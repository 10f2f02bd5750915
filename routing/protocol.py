"""The names and messages of a pool's workflow. Histories store them: add fields, never change one."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, Literal

from tripgate.circuits.keys import readable_id
from tripgate.circuits.sync.reports import FORMAT
from tripgate.routing.backstop import Backstop

POOL_WORKFLOW = "TripgatePool"
POOL_MEMO = "pool"

DEACTIVATED = "inference.pool.deactivated"
RESTORED = "inference.pool.restored"
POOL_STEERED = "inference.pool.steered"


def pool_id(component: str, action: str) -> str:
    return readable_id("tripgate-pool", component, action)


@dataclass(frozen=True, slots=True)
class Declaration:
    """What a worker's code says of the pool. `meta` stays on the worker, as it may hold secrets."""

    executors: list[tuple[str, float, int]]  # Name, stake and tier.
    epoch: float | None = None
    backstop: Backstop | None = None


@dataclass(frozen=True, slots=True)
class PoolReport:
    """Good and missed calls by executor, since this worker's last tally."""

    reporter: str
    sequence: int
    calls: dict[str, tuple[int, int]]
    excluded: list[str] = field(default_factory=list)
    declaration: Declaration | None = None
    format: int = FORMAT
    # The excluded executors whose circuit's id another fleet has.
    displaced: list[str] = field(default_factory=list)


@dataclass(frozen=True, slots=True)
class PoolCommand:
    """An order from an operator or from other code. One id is obeyed once.

    `values` maps executors to stakes (`stake`), to reputations from 0 to 100 (`reputation`), or to factors
    (`scale`) or points (`raise`) for the trust in them, or to their weights from verification rounds, of which
    the best is 100 (`merit`).
    """

    id: str
    kind: Literal["join", "leave", "stake", "reputation", "scale", "raise", "merit", "restore", "epoch"]
    by: str
    reason: str = ""
    values: dict[str, float] = field(default_factory=dict)
    tier: int = 0
    meta: dict[str, Any] = field(default_factory=dict)
    format: int = FORMAT


@dataclass(frozen=True, slots=True)
class MemberView:
    name: str
    stake: float
    tier: int
    reputation: float
    trust: float
    good: int = 0
    missed: int = 0
    suspect: bool = False
    deactivated: bool = False
    stake_set: bool = False  # At run time, so it outranks the code's.
    joined: dict[str, Any] | None = None  # The `meta` of an executor that was added at run time.


@dataclass(frozen=True, slots=True)
class PoolView:
    component: str
    action: str
    members: list[MemberView] = field(default_factory=list)
    left: list[str] = field(default_factory=list)
    epoch: int = 0
    next_epoch_at: float | None = None
    declared: bool = False
    reporters: int = 0
    revision: int = 0
    commands: dict[str, str] = field(default_factory=dict)  # Command id to why it was refused, or "".
    format: int = FORMAT
