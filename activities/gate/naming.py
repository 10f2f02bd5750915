"""A circuit's name that is computed from a request."""

from __future__ import annotations

import functools
import uuid
from collections.abc import Callable, Sequence
from typing import Any

from tripgate.activities.background import logger
from tripgate.circuits.keys import MAX_NAME_LENGTH, checked_name

CATCH_ALL = "unnamed"


def computed_name(role: str, compute: Callable[..., object], arguments: Sequence[Any]) -> str:
    """Never raises: without the gate, the call would have gone to the model."""
    try:
        return _usable(role, _computed(compute, arguments))
    except ValueError as problem:
        _warn(role, compute, f"{problem}. Such calls share the {role} {CATCH_ALL!r}")
        return CATCH_ALL


def computed_provider(compute: Callable[..., object], arguments: Sequence[Any]) -> str | None:
    """A shared name would let one provider's outage stop the calls to another, so there is no catch-all."""
    try:
        name = _computed(compute, arguments)
        return None if name is None else _usable("provider", name)
    except ValueError as problem:
        _warn("provider", compute, f"{problem}. Such calls have no provider")
        return None


def _computed(compute: Callable[..., object], arguments: Sequence[Any]) -> object:
    try:
        return compute(*arguments)
    except Exception as error:
        # Only the class: the message may quote the request.
        raise ValueError(f"raised {type(error).__name__}") from None


def _usable(role: str, name: object) -> str:
    try:
        return checked_name(role, str(name) if isinstance(name, int | uuid.UUID) else name)
    except (TypeError, ValueError):
        kind = type(name).__name__
        raise ValueError(
            f"returned a {kind} that is not a text of 1 to {MAX_NAME_LENGTH} characters"
        ) from None


def _warn(role: str, compute: Callable[..., object], problem: str) -> None:
    _warn_once(role, getattr(compute, "__qualname__", type(compute).__name__), id(compute), problem)


@functools.lru_cache(maxsize=256)
def _warn_once(role: str, function: str, _identity: int, problem: str) -> None:
    logger.warning("A gate's %s function %s %s", role, function, problem)
