"""Read a wire dict and an SDK object alike, trusting neither to have the shape it should."""

from collections.abc import Mapping, Sequence, Set
from enum import Enum


def get(source: object, *names: str) -> object:
    """The first of the named keys or attributes that is not None."""
    if source is None or isinstance(source, (str, list)):
        return None
    keyed = isinstance(source, (dict, Mapping))
    for name in names:
        value = source.get(name) if keyed else getattr(source, name, None)  # type: ignore[attr-defined]
        if value is not None:
            return value
    return None


def get_text(source: object, *names: str) -> str:
    value = get(source, *names)
    if isinstance(value, Enum):
        value = value.value
    return value if isinstance(value, str) else ""


def get_list(source: object, *names: str) -> Sequence[object]:
    value = get(source, *names)
    return value if isinstance(value, (list, tuple)) else ()


def has(source: object, name: str) -> bool:
    """Whether the field is there, even as None."""
    return name in source if isinstance(source, Mapping) else hasattr(source, name)


def is_sdk_object(value: object, package: str, *class_names: str) -> bool:
    return any(
        cls.__name__ in class_names and cls.__module__.startswith(f"{package}.")
        for cls in type(value).__mro__
    )


def holds_only(source: object, names: Set[str]) -> bool:
    """Whether every other field is None. A value with more in it is the user's own, and may answer there."""
    members = source if isinstance(source, Mapping) else getattr(source, "__dict__", None)
    return members is not None and all(name in names or value is None for name, value in members.items())


def first(source: object, *names: str) -> object:
    """The first member of a list field, or None."""
    return next(iter(get_list(source, *names)), None)
