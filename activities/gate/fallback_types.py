"""Lets mypy and pyright refuse a fallback that cannot stand in for its activity.

A fallback may take wider arguments than its activity, name them differently, and return a narrower type. Python's
types cannot state that between a decorator's argument and what it decorates. So the overloads below refuse the
misfits that are certain: another number of arguments, or another kind of JSON value. The first that matches decides.
"""

# The overloads overlap on purpose: an earlier one lets through what a later one would refuse.
# mypy: disable-error-code="overload-overlap"

from __future__ import annotations

from collections.abc import Awaitable, Callable
from typing import Any, ClassVar, Concatenate, Generic, Never, Protocol, TypeVar, TypeVarTuple, overload

T = TypeVar("T")
Arguments = TypeVarTuple("Arguments")


class FallbackReturnsAnotherType(Generic[T]):
    """What a misfit decorates to. It is no function, so the checker names it at `@activity.defn`."""


class FallbackTakesAnotherType(Generic[T]):
    """What a misfit decorates to. It is no function, so the checker names it at `@activity.defn`."""


class _Unknown:
    """No value has this type, so only `Any`, `object` and `NoReturn` can match it."""


class Unchecked:
    """Stands for a fallback whose types say nothing."""


class _Dataclass(Protocol):
    __dataclass_fields__: ClassVar[dict[str, Any]]


class _Pydantic(Protocol):
    def model_dump_json(self) -> str: ...


class _Method(Protocol[*Arguments]):
    def __call__(_, self: Never, *arguments: *Arguments) -> object: ...


_Array = list[Any] | tuple[Any, ...]
_Object = dict[Any, Any] | _Dataclass
_Returns = Callable[..., T | Awaitable[T]]
_Takes = Callable[[*Arguments], object] | _Method[*Arguments]
_TextToText = Callable[[str], str | Awaitable[str]]
_TakesMany = _Takes[list[Any]] | _Takes[dict[Any, Any]]

Fallback = TypeVar("Fallback", covariant=True)
TypedFallback = TypeVar("TypedFallback", bound=Callable[..., Any])
# `Any` matches every overload, and mypy would then forget the activity's type. So `gate` checks no such fallback.
UntypedFallback = TypeVar(
    "UntypedFallback", bound=_Returns[_Unknown] | Callable[Concatenate[_Unknown, ...], object]
)

# Each overload takes the activity as a bounded variable. That keeps its own signature in the result, and keeps mypy
# from giving up between the overloads when that signature holds `Any`.
Activity = TypeVar("Activity", bound=Callable[..., Any])
ReturnsAny = TypeVar("ReturnsAny", bound=_Returns[_Unknown])
ReturnsResponse = TypeVar("ReturnsResponse", bound=_Returns[_Pydantic])
NotNone = TypeVar("NotNone", bound=_Returns[str | float | _Array | _Object])
NotText = TypeVar("NotText", bound=_Returns[float | _Array | dict[Any, Any] | None])
ReturnsDataclass = TypeVar("ReturnsDataclass", bound=_Returns[_Dataclass])
NotNumber = TypeVar("NotNumber", bound=_Returns[str | _Array | _Object | None])
NotArray = TypeVar("NotArray", bound=_Returns[str | float | _Object | None])
NotObject = TypeVar("NotObject", bound=_Returns[str | float | _Array | None])
Takes0 = TypeVar("Takes0", bound=_Takes[*tuple[()]])
Takes1 = TypeVar("Takes1", bound=_Takes[Never])
Takes2 = TypeVar("Takes2", bound=_Takes[Never, Never])
Takes3 = TypeVar("Takes3", bound=_Takes[Never, Never, Never])
TakesMore = TypeVar("TakesMore", bound=Callable[Concatenate[Never, Never, Never, Never, ...], object])
TakesAny = TypeVar("TakesAny", bound=_Takes[_Unknown])
TakesText = TypeVar("TakesText", bound=_Takes[str])
TakesNumber = TypeVar("TakesNumber", bound=_Takes[int])


class FallbackChecks(Generic[Fallback]):
    def decorate(self, function: Activity) -> Activity:
        raise NotImplementedError

    # Either one is untyped.
    @overload
    def __call__(self: FallbackChecks[Unchecked], function: Activity) -> Activity: ...
    @overload
    def __call__(self, function: ReturnsAny) -> ReturnsAny: ...

    # A text may stand for a provider's response. That is a pydantic model, which checkers take for a dataclass too.
    @overload
    def __call__(self: FallbackChecks[_TextToText], function: ReturnsResponse) -> ReturnsResponse: ...
    @overload
    def __call__(
        self: FallbackChecks[_TextToText], function: ReturnsDataclass
    ) -> FallbackReturnsAnotherType[ReturnsDataclass]: ...

    # What they return.
    @overload
    def __call__(
        self: FallbackChecks[_Returns[str]], function: NotText
    ) -> FallbackReturnsAnotherType[NotText]: ...
    @overload
    def __call__(
        self: FallbackChecks[_Returns[None]], function: NotNone
    ) -> FallbackReturnsAnotherType[NotNone]: ...
    @overload
    def __call__(
        self: FallbackChecks[_Returns[float]], function: NotNumber
    ) -> FallbackReturnsAnotherType[NotNumber]: ...
    @overload
    def __call__(
        self: FallbackChecks[_Returns[_Array]], function: NotArray
    ) -> FallbackReturnsAnotherType[NotArray]: ...
    @overload
    def __call__(
        self: FallbackChecks[_Returns[_Object]], function: NotObject
    ) -> FallbackReturnsAnotherType[NotObject]: ...

    # How many arguments they take, with or without `self`.
    @overload
    def __call__(self, function: TakesMore) -> TakesMore: ...
    @overload
    def __call__(self: FallbackChecks[_Takes[Never, Never, Never]], function: Takes3) -> Takes3: ...
    @overload
    def __call__(self: FallbackChecks[_Takes[Never, Never]], function: Takes2) -> Takes2: ...

    # What a single argument is.
    @overload
    def __call__(self: FallbackChecks[_Takes[Never]], function: TakesAny) -> TakesAny: ...
    @overload
    def __call__(self: FallbackChecks[_Takes[str]], function: TakesText) -> TakesText: ...
    @overload
    def __call__(self: FallbackChecks[_Takes[int]], function: TakesNumber) -> TakesNumber: ...
    @overload
    def __call__(
        self: FallbackChecks[_Takes[int] | _TakesMany], function: TakesText
    ) -> FallbackTakesAnotherType[TakesText]: ...
    @overload
    def __call__(
        self: FallbackChecks[_Takes[str] | _TakesMany], function: TakesNumber
    ) -> FallbackTakesAnotherType[TakesNumber]: ...
    @overload
    def __call__(self: FallbackChecks[_Takes[Never]], function: Takes1) -> Takes1: ...
    @overload
    def __call__(self: FallbackChecks[_Takes[*tuple[()]]], function: Takes0) -> Takes0: ...

    def __call__(self, function: Callable[..., Any]) -> Any:
        return self.decorate(function)
