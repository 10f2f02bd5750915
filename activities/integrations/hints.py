"""Recognises a framework's types without importing the framework."""

from __future__ import annotations

from typing import Annotated, Any, get_args, get_origin


def mentions(hint: Any, package: str, name: str) -> bool:
    """Whether a type is that class, or a union with it."""
    if isinstance(hint, type):
        return hint.__name__ == name and hint.__module__.startswith(f"{package}.")
    if type(hint).__name__ == "TypeAliasType":
        return mentions(hint.__value__, package, name)
    origin = get_origin(hint)
    is_choice = origin is Annotated or getattr(origin, "__name__", "") in ("Union", "UnionType")
    return is_choice and any(mentions(member, package, name) for member in get_args(hint))
