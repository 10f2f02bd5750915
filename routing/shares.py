"""How a pool's traffic is divided, for showing to operators."""

from __future__ import annotations

from collections.abc import Container

from tripgate.routing.choice import Chooser
from tripgate.routing.pool import Executor
from tripgate.routing.protocol import PoolView
from tripgate.routing.reputation import weight


def traffic_shares(view: PoolView, excluded: Container[str]) -> dict[str, float]:
    """By executor, before any filter. If every one is excluded, they are all used."""
    active = [member for member in view.members if not member.deactivated]
    in_use = [member for member in active if member.name not in excluded] or active
    shares = Chooser((Executor(m.name, tier=m.tier), weight(m.stake, m.reputation)) for m in in_use).shares()
    return {member.name: shares.get(member.name, 0.0) for member in view.members}
