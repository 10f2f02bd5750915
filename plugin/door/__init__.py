"""Per-agent circuits: an ASGI middleware that turns a misbehaving caller away before it costs anything."""

from tripgate.door.failures import STATUSES, Failure, blame, excuse
from tripgate.door.middleware import Door

__all__ = ["STATUSES", "Door", "Failure", "blame", "excuse"]
