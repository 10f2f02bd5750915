"""The decorator that marks an activity as gated, and checks its configuration."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Literal, TypedDict, TypeVar, Unpack, cast, overload

from temporalio.exceptions import ApplicationError

from tripgate import fallbacks
from tripgate.activities.gate import own_activity
from tripgate.activities.gate.adapter import PASS, Adapter
from tripgate.activities.gate.declared import ErrorClassifier, Gate, Name
from tripgate.activities.gate.fallback_types import (
    Fallback,
    FallbackChecks,
    TypedFallback,
    Unchecked,
    UntypedFallback,
)
from tripgate.activities.gate.running import GATE_ATTRIBUTE, activity_call, running_gate
from tripgate.activities.sdk_internals import is_on_a_worker
from tripgate.circuits.answers import Answer, judging_part
from tripgate.circuits.faults.frames import call_of
from tripgate.circuits.judging import Expect, Verdict, judge_for
from tripgate.circuits.judging.verdict import usable
from tripgate.circuits.keys import checked_name
from tripgate.circuits.policy import Policy, whole
from tripgate.fallbacks.second_model import OtherModel, last_of
from tripgate.routing.pool import Pool

F = TypeVar("F", bound=Callable[..., Any])


class GateDecorator(FallbackChecks[Fallback]):
    """What `gate(...)` returns: a decorator, and also a value for `TripgatePlugin(gates=...)`."""

    def __init__(self, template: Gate) -> None:
        self.template = template

    def decorate(self, function: F) -> F:
        if Gate.of(function):
            raise TypeError(f"{function.__qualname__} already has a gate")
        spec = self.fitted_to(function, function.__qualname__)
        wrapper = _with_bypass_check(function, spec)
        setattr(wrapper, GATE_ATTRIBUTE, spec)
        return cast(F, wrapper)

    def fitted_to(self, function: Callable[..., Any], label: str, framework: Adapter | None = None) -> Gate:
        """`framework` is the adapter of an activity that is not the user's own."""
        template, parameters = self.template, _positional(function)
        fallback, names = last_of(template.fallback), [parameter.name for parameter in parameters]
        is_method = names[:1] == ["self"]
        takes_self = is_method and [parameter.name for parameter in _positional(fallback)[:1]] == ["self"]
        _check_fit("fallback", fallback, label, names if takes_self else names[is_method:])
        for role, name in (
            ("component", template.component),
            ("action", template.action),
            ("caller", template.caller),
            ("provider", template.provider),
        ):
            if callable(name):
                _check_fit(role, name, label, names[is_method:])
        if template.on_restart:
            _check_fit("on_restart", template.on_restart, label, ["answer", *names[is_method:]])
        gate = replace(template, fallback_takes_self=takes_self, unjudged=set())
        if framework is None:
            return replace(gate, adapter=own_activity.adapter_for(parameters[is_method:]))
        if framework.with_model is None and isinstance(template.fallback, OtherModel):
            raise TypeError(f"other_model() cannot serve {label}, whose requests do not name their model")

        part_of = (template.answer and framework.whole) or framework.answer

        def judge(result: object) -> Verdict:
            answer = part_of(result)
            return usable(result) if answer is PASS else template.judge(answer)

        return replace(gate, adapter=framework, judge=judge)


class GateOptions(TypedDict, total=False):
    """The optional arguments of `gate`, for its overloads."""

    expect: Expect
    answer: Answer | None
    policy: Policy | None
    pool: Pool | None
    on_noop: Literal["fallback", "retry"] | None
    max_attempts: int | None
    sort_error: ErrorClassifier | None
    shadow: bool | None
    caller: Callable[..., object] | None
    provider: Name | None
    allow_cut_off: bool
    allow_unfinished: bool
    on_restart: Callable[..., object] | None


@overload
def gate(
    component: Name, action: Name | None = None, *, fallback: UntypedFallback, **options: Unpack[GateOptions]
) -> GateDecorator[Unchecked]: ...
@overload
def gate(
    component: Name, action: Name | None = None, *, fallback: TypedFallback, **options: Unpack[GateOptions]
) -> GateDecorator[TypedFallback]: ...
def gate(
    component: Name,
    action: Name | None = None,
    *,
    fallback: Callable[..., Any],
    expect: Expect = "text",
    answer: Answer | None = None,
    policy: Policy | None = None,
    pool: Pool | None = None,
    on_noop: Literal["fallback", "retry"] | None = None,
    max_attempts: int | None = None,
    sort_error: ErrorClassifier | None = None,
    shadow: bool | None = None,
    caller: Callable[..., object] | None = None,
    provider: Name | None = None,
    allow_cut_off: bool = True,
    allow_unfinished: bool = False,
    on_restart: Callable[..., object] | None = None,
) -> GateDecorator[Any]:
    """Put an activity behind the circuit `(component, action)`. Its worker needs `TripgatePlugin`.

    Args:
        component: A name, or a function of the activity's arguments that returns one.
        action: Likewise. By default the model that each request names, which gives each model a circuit.
        fallback: Answers in the model's place. It takes the activity's arguments and returns its type.
        expect: What a usable output is: `"text"`, `"json"`, `"rewrite"`, a type, or a function.
        answer: Where the answer is in a result of your own type: a field, a dotted path, or a function. A
            path that does not fit the result gets a warning, and counts nothing.
        policy: When the circuit opens. By default, as the environment says.
        pool: Executors to route among. The activity learns which to use from `current_executor()`.
        on_noop: `"retry"` turns a no-op into a retryable error, and `"fallback"` calls the fallback at once. That
            is the default, except for an agent's turn, which first gets its chance to be repaired.
        max_attempts: Failed attempts after which an activity gets its fallback. By default the threshold,
            not counting rate limits, or the errors of a worker that fails alone.
        sort_error: Returns `"failed"`, `"neutral"` or `"refused"` for an exception, or None for the default.
            `"failed"` for a rate limit counts it at once.
        shadow: Judge and count, but change no result. By default, as the plugin says.
        caller: Takes the activity's arguments and names the user or tenant, for `Policy.adaptive()`. By default
            Temporal's fairness key.
        provider: A name, or a function of the activity's arguments that returns one or None. Actions that name
            the same provider share one circuit for its errors. It does not cover `other_model`, and a pool
            refuses it.
        allow_cut_off: False makes an answer that stopped at the token limit a no-op.
        allow_unfinished: True accepts a collected stream that stopped with no finish reason.
        on_restart: Tells a stream's listeners to drop what they have. It takes the fallback's value, or None when
            a model is about to start over, and then the activity's arguments.
    """
    for role, name in (("component", component), ("action", action), ("provider", provider)):
        if not callable(name) and (name is not None or role == "component"):
            checked_name(role, name)
    _check_fallback(fallback)
    if policy is not None and not isinstance(policy, Policy):
        raise TypeError(f"policy must be a Policy, not {type(policy).__name__}")
    if pool is not None:
        _check_pool(pool, fallback, provider)
    if caller is not None and not callable(caller):
        raise TypeError(
            "caller must be a function of the activity's arguments, such as lambda request: request.user"
        )
    if on_restart is not None and not callable(on_restart):
        raise TypeError("on_restart must be a function of the new answer and the activity's arguments")
    if on_noop not in ("fallback", "retry", None):
        raise ValueError(f'on_noop must be "fallback" or "retry", not {on_noop!r}')
    if max_attempts is not None:
        whole("max_attempts", max_attempts)
    judge_part = judge_for(expect, allow_cut_off=allow_cut_off, allow_unfinished=allow_unfinished)
    return GateDecorator(
        Gate(
            component=component,
            action=action,
            fallback=fallback,
            fallback_takes_self=False,
            expect=expect,
            answer=answer,
            judge=judging_part(answer, judge_part),
            policy=policy,
            on_noop=on_noop,
            max_attempts=max_attempts,
            sort_error=sort_error,
            shadow=shadow,
            pool=pool,
            adapter=own_activity.adapter_for([]),
            caller=caller,
            provider=provider,
            on_restart=on_restart,
            has_few_names=not (callable(component) or callable(action)),
        )
    )


def _check_fallback(fallback: Callable[..., Any]) -> None:
    if not callable(fallback):
        raise TypeError("fallback must be a function; for a fixed value, pass fallbacks.constant(value)")
    if any(last_of(fallback) is getattr(fallbacks, name) for name in fallbacks.__all__):
        raise TypeError(f"call it to make the fallback: fallback=fallbacks.{last_of(fallback).__name__}(...)")


def _check_pool(pool: Pool, fallback: Callable[..., Any], provider: Name | None) -> None:
    if not isinstance(pool, Pool):
        raise TypeError(f"pool must be a Pool, not {type(pool).__name__}")
    if isinstance(fallback, OtherModel):
        raise TypeError(
            "with a pool, add the other model as an executor of a later tier, not as other_model()"
        )
    if provider is not None:
        raise TypeError("a pool's executors each have a circuit of their own, so leave provider out")


def _with_bypass_check(function: Callable[..., Any], spec: Gate) -> Callable[..., Any]:
    """The work happens in the plugin's interceptor. This only makes sure that a worker did not bypass it."""

    @contextmanager
    def with_no_gate() -> Iterator[None]:
        """For a plain call, or one in a unit test's `ActivityEnvironment`."""
        if is_on_a_worker():
            raise ApplicationError(
                f"{function.__qualname__} has a gate, but nothing runs it. Add plugins=[TripgatePlugin()] to "
                "Client.connect(...) or Worker(...). If it is there, another activity called this function "
                "directly: execute it from the workflow instead.",
                type="TripgatePluginMissing",
                non_retryable=True,
            )
        token = running_gate.set((spec, spec.first_executor, False))
        try:
            yield
        finally:
            running_gate.reset(token)

    @functools.wraps(function)
    async def async_activity(*arguments: Any, **keywords: Any) -> Any:
        if (admitted := running_gate.get()) is None or admitted[0] is not spec:
            with with_no_gate():
                return await function(*arguments, **keywords)
        running = function(*arguments, **keywords)
        activity_call.set(call_of(running))
        return await running

    @functools.wraps(function)
    def sync_activity(*arguments: Any, **keywords: Any) -> Any:
        if (admitted := running_gate.get()) is None or admitted[0] is not spec:
            with with_no_gate():
                return function(*arguments, **keywords)
        return function(*arguments, **keywords)

    wrapper = async_activity if inspect.iscoroutinefunction(function) else sync_activity
    # From Python 3.14, `wraps` copies only the annotations that were written in the source.
    if getattr(function, "__annotate__", True) is None:
        wrapper.__annotations__ = function.__annotations__
    return wrapper


def _positional(function: Callable[..., Any]) -> list[inspect.Parameter]:
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:  # Some built-ins do not say.
        return []
    return [p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD)]


def _check_fit(role: str, given: Callable[..., Any], label: str, names: list[str]) -> None:
    try:
        signature = inspect.signature(given)
    except ValueError:
        return
    try:
        signature.bind(*names)
    except TypeError as error:
        raise TypeError(
            f"the {role} of {label} must take its arguments ({', '.join(names)}), "
            f"but it takes {signature}: {error}"
        ) from None
