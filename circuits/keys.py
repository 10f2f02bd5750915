"""A circuit's name, and the forms it takes in Temporal and Redis."""

from __future__ import annotations

import hashlib
from dataclasses import dataclass
from typing import Any
from urllib.parse import quote

MAX_NAME_LENGTH = 500
PROVIDER = "provider"  # Shown as the component of a provider's circuit.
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
    """Names one circuit. `executor` is set on the circuits of a pool's members.

    A provider's circuit has the provider's name as its action, and `is_provider` keeps it apart from any gate's.
    """

    component: str
    action: str
    executor: str | None = None
    is_provider: bool = False

    def __post_init__(self) -> None:
        roles = (PROVIDER,) if self.is_provider else ("component", "action", "executor")
        for role, name in zip(roles, self.names, strict=False):
            checked_name(role, name)

    @classmethod
    def of_provider(cls, name: str) -> CircuitKey:
        return cls(PROVIDER, name, is_provider=True)

    @classmethod
    def from_names(cls, names: tuple[str, ...]) -> CircuitKey:
        if len(names) == 1:
            return cls.of_provider(names[0])
        return cls(names[0], names[1], names[2] if len(names) > 2 else None)

    @classmethod
    def chosen(
        cls, component: str | None, action: str | None, executor: str | None, provider: str | None
    ) -> CircuitKey:
        """From an operator's arguments."""
        if provider is None:
            return cls(checked_name("component", component), checked_name("action", action), executor)
        if (component, action, executor) != (None, None, None):
            raise ValueError("give either a component and an action, or a provider")
        return cls.of_provider(provider)

    @property
    def provider(self) -> str | None:
        return self.action if self.is_provider else None

    @property
    def arguments(self) -> dict[str, Any]:
        """The keywords by which an operator chooses it."""
        if self.is_provider:
            return {"provider": self.action}
        return {"component": self.component, "action": self.action, "executor": self.executor}

    @property
    def names(self) -> tuple[str, ...]:
        """No two circuits have the same."""
        if self.is_provider:
            return (self.action,)
        pair = (self.component, self.action)
        return pair if self.executor is None else (*pair, self.executor)

    @property
    def workflow_id(self) -> str:
        return readable_id("tripgate-provider" if self.is_provider else "tripgate", *self.names)

    def redis_key(self, namespace: str, suffix: str) -> str:
        scope = "" if namespace == "default" else f"{escaped(namespace)}:"
        return f"{scope}inference:circuit:{':'.join(map(escaped, self.names))}:{suffix}"

    def __str__(self) -> str:
        names = "/".join(name if name.isprintable() else ascii(name) for name in self.names)
        return f"{PROVIDER} {names}" if self.is_provider else names
