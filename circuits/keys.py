"""A circuit's name, and the forms it takes in Temporal and Redis."""

import hashlib
from dataclasses import dataclass
from urllib.parse import quote

MAX_NAME_LENGTH = 500
_MAX_ID_BYTES = 200  # Some servers allow 255, and related workflows add a suffix.
READABLE_ID_BYTES = 160  # An id that is too long ends in a hash, but keeps at least this much of its start.


def checked_name(role: str, name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"{role} must be a string, not {type(name).__name__}")
    if not 1 <= len(name) <= MAX_NAME_LENGTH:
        raise ValueError(f"{role} must have 1 to {MAX_NAME_LENGTH} characters, not {len(name)}")
    try:
        name.encode()
    except UnicodeEncodeError:
        raise ValueError(f"{role} {name!r} is not valid Unicode") from None
    return name


def escaped(name: str) -> str:
    """Percent-encoded, so that no name can contain a separator, a quote or a wildcard."""
    return quote(name, safe="")


def readable_id(prefix: str, *names: str) -> str:
    """A workflow id that differs whenever the names do."""
    full = "/".join([prefix, *map(escaped, names)])
    if len(full) <= _MAX_ID_BYTES:
        return full
    return f"{full[: _MAX_ID_BYTES - 33]}+{hashlib.sha256(full.encode()).hexdigest()[:32]}"


@dataclass(frozen=True, slots=True)
class CircuitKey:
    """Names one circuit. `executor` is set on the circuits of a pool's members."""

    component: str
    action: str
    executor: str | None = None

    def __post_init__(self) -> None:
        for role, name in zip(("component", "action", "executor"), self.names, strict=False):
            checked_name(role, name)

    @property
    def names(self) -> tuple[str, ...]:
        pair = (self.component, self.action)
        return pair if self.executor is None else (*pair, self.executor)

    @property
    def workflow_id(self) -> str:
        return readable_id("tripgate", *self.names)

    def redis_key(self, namespace: str, suffix: str) -> str:
        scope = "" if namespace == "default" else f"{escaped(namespace)}:"
        return f"{scope}inference:circuit:{':'.join(map(escaped, self.names))}:{suffix}"

    def __str__(self) -> str:
        return "/".join(name if name.isprintable() else ascii(name) for name in self.names)
