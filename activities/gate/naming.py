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
        name = compute(*arguments)
    except Exception as error:
        problem = f"raised {type(error).__name__}"  # Only the class: the message may quote the request.
    else:
        try:
            return checked_name(role, str(name) if isinstance(name, int | uuid.UUID) else name)
        except (TypeError, ValueError):
            problem = (
                f"returned a {type(name).__name__} that is not a text of 1 to {MAX_NAME_LENGTH} characters"
            )
    _warn_once(role, getattr(compute, "__qualname__", type(compute).__name__), id(compute), problem)
    return CATCH_ALL


@functools.lru_cache(maxsize=256)
def _warn_once(role: str, function: str, _identity: int, problem: str) -> None:
    logger.warning(
        "A gate's %s function %s %s. Such calls share the %s %r", role, function, problem, role, CATCH_ALL
    )
