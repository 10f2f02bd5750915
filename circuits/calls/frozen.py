"""For the values that every healthy call makes."""

from dataclasses import dataclass
from typing import TypeVar, dataclass_transform

T = TypeVar("T")


@dataclass_transform(frozen_default=True)
def frozen(kind: type[T]) -> type[T]:
    """A dataclass that mypy holds frozen. One that Python does takes three to six times as long to make."""
    return dataclass(slots=True)(kind)
