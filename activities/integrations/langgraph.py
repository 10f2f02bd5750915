"""LangGraph's nodes, which return an update to the graph's state, and its tasks, which return anything."""

from __future__ import annotations

import copy
import dataclasses
import inspect
import re
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from typing import Any, get_type_hints

from pydantic import BaseModel

from tripgate.activities.gate.adapter import PASS, Adapter, Arguments, plain_slip
from tripgate.circuits.judging.fields import get, get_list, get_text, is_sdk_object
from tripgate.circuits.judging.formats import read_response

_ANSWERS = ("answer", "response", "reply", "completion", "generation", "output", "result", "content", "text")
_ERRORS = re.compile(r"(^|_)(err|error|exception|failure|warning)s?($|_)", re.I)
_BOOKKEEPING = re.compile(
    r"(^|_)(attempts?|calls|iterations?|retries|step|tokens|turns?|usage)$|^model(_name)?$"
)
# The nodes that LangChain makes for middleware, such as the one that replaces a conversation by its summary.
_MIDDLEWARE = re.compile(r"Middleware(\[.*\])?\.(before|after)_(model|agent)$")

# The state as the running node received it. Many nodes change theirs in place and return all of it.
_before: ContextVar[Mapping[str, Any]] = ContextVar("tripgate_langgraph_state")


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    if not (
        isinstance(returns, type)
        and returns.__name__ == "ActivityOutput"
        and "langgraph" in returns.__module__.split(".")
    ):
        return None
    node = inspect.getclosurevars(function).nonlocals.get("func") if inspect.isfunction(function) else None
    named_as_task = name == f"{getattr(node, '__module__', '')}.{getattr(node, '__qualname__', '')}"

    def answer(output: object) -> object:
        result = update_of(output)
        if result is PASS or _is_from_model(result) or (named_as_task and read_response(result)):
            return result
        fields = _fields(result)
        return result if fields is None else _answer_in(fields, _before.get({}))

    def result_for(value: Any, arguments: Arguments) -> object:
        request = arguments[0]
        if isinstance(value, returns):
            return value
        if is_sdk_object(value, "langgraph", "Command"):
            return returns(langgraph_command=value)
        if _is_task(request):
            return returns(result=next(iter(request.args), None) if value is request else value)
        # `raw_input()` leaves the state as it is. Handing it back would append every list to itself.
        return returns(result=None if value is request else _update(value, _state(request), node))

    return Adapter(
        answer=answer,
        result_for=result_for,
        is_gated=(lambda _: False) if _MIDDLEWARE.search(name) else _note_state,
        may_be_empty=_follows_a_tool,
        slip_of=plain_slip,
        whole=update_of,
    )


def update_of(output: object) -> object:
    """What the node or task returned. An interrupt and a command have no result."""
    result = get(output, "result")
    return PASS if result is None or (isinstance(result, Mapping) and not result) else result


def _note_state(arguments: Arguments) -> bool:
    _before.set({name: copy.copy(value) for name, value in _state(arguments[0]).items()})
    return True


def _follows_a_tool(arguments: Arguments) -> bool:
    last = get_list(_state(arguments[0]), "messages")[-1:]
    return any(get(it, "tool_call_id") or get(get(it, "kwargs"), "tool_call_id") for it in last)


def _state(request: Any) -> Mapping[str, Any]:
    return _fields(next(iter(request.args), None)) or {}


def _is_task(request: Any) -> bool:
    """LangGraph ends the path of a task with True, and that of a node with its name or False."""
    path = get_list(get(request.langgraph_config, "metadata"), "langgraph_path")
    return bool(path) and path[-1] is True


def _fields(value: object) -> Mapping[str, Any] | None:
    if isinstance(value, BaseModel):
        return dict(value)
    if dataclasses.is_dataclass(value):
        return {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    return value if isinstance(value, Mapping) else None


def _answer_in(update: Mapping[str, Any], before: Mapping[str, Any]) -> object:
    """An update is blank only if its model's message is, or if it writes blank text and nothing of substance."""
    unchanged = {name for name, value in update.items() if name in before and _same(value, before[name])}
    repeats_state = any(not _is_blank(update[name]) for name in unchanged)
    written = {
        str(name): value
        for name, value in update.items()
        if not (repeats_state and name in unchanged) and not (_ERRORS.search(str(name)) and _is_blank(value))
    }
    texts = {name: value for name, value in written.items() if isinstance(value, str) and value.strip()}
    for name in _ANSWERS:
        if name in texts:
            return texts[name]
    for name, value in written.items():
        last = value[-1] if isinstance(value, list) and value else value
        if (
            name == "messages"
            and isinstance(last, tuple)
            and len(last) == 2
            and last[0] in ("ai", "assistant")
        ):
            return last[1]
        if _is_from_model(last) or (name == "messages" and isinstance(last, str)):
            return last
    substance = [
        name for name, value in written.items() if not (_is_blank(value) or _BOOKKEEPING.search(name))
    ]
    if substance:
        return max((texts[name] for name in substance if name in texts), key=len, default=update)
    for name, value in written.items():
        # Beside an answer that is the same as before, a field that is emptied has only been reset.
        is_reset = repeats_state and name in before and name not in _ANSWERS
        is_text = isinstance(value, str) or (value is None and name in _ANSWERS)
        if is_text and _is_blank(value) and not is_reset:
            return value
    return update if any(not _is_blank(value) for value in written.values()) else PASS


def _same(one: object, other: object) -> bool:
    try:
        return bool(one == other)
    except ValueError:  # Arrays compare item by item.
        return False


def _is_blank(value: object) -> bool:
    if isinstance(value, str):
        return not value.strip()
    return value is None or (isinstance(value, (list, tuple, Mapping)) and not value)


def _is_from_model(message: object) -> bool:
    if isinstance(message, Mapping):
        is_dump = "lc" in message and "AIMessage" in get_list(message, "id")
        return is_dump or (get_text(message, "role", "type") in ("ai", "assistant") and "content" in message)
    return is_sdk_object(message, "langchain_core", "AIMessage")


def _update(value: object, state: Mapping[str, Any], node: Any) -> object:
    """LangGraph ignores the fields that its state lacks, so a fallback with no others is refused here."""
    takes, gives = _declared(node)
    if isinstance(value, str) or _is_from_model(value):
        return {"messages": _with_message(value, state, takes)}
    fields = _fields(value)
    if value is not None and fields is None:
        raise TypeError(
            f"a node's fallback must be a state update, such as a dict, not {type(value).__name__}"
        )
    known = {*state, *takes, *gives}
    if fields and known.isdisjoint(fields) and (gives or not isinstance(value, Mapping)):
        raise TypeError(f"the fallback sets none of the state's fields: {', '.join(sorted(known))}")
    return fields


def _with_message(message: object, state: Mapping[str, Any], takes: Mapping[str, Any]) -> list[object]:
    if "messages" not in state and "messages" not in takes:
        raise TypeError(
            'the state has no "messages" for a text to join, so the fallback must be a state update, '
            'such as {"answer": "..."}'
        )
    history = get_list(state, "messages")
    if isinstance(message, str) and not (history and isinstance(history[-1], str)):
        message = {"role": "assistant", "content": message}
    # A reducer adds an update to the list. Without one, the update replaces the list.
    if all(get(it, "id") for it in history) and "messages" not in takes:  # `add_messages` gives each an id.
        return [message]
    if "messages" not in takes:
        raise TypeError(
            'annotate the node\'s state, or make the fallback a state update: {"messages": [...]}'
        )
    has_reducer = re.search(r"\bAnnotated\[", repr(takes["messages"]))
    return [message] if has_reducer else [*history, message]


def _declared(node: Any) -> tuple[Mapping[str, Any], Mapping[str, Any]]:
    """The fields of the types that a node says it takes and returns."""

    def fields(hint: object) -> Mapping[str, Any]:
        is_model = isinstance(hint, type) and issubclass(hint, BaseModel)
        is_record = is_model or dataclasses.is_dataclass(hint) or hasattr(hint, "__required_keys__")
        return get_type_hints(hint, include_extras=True) if is_record else {}

    try:
        hints = get_type_hints(node)
        return fields(hints.get(next(iter(inspect.signature(node).parameters), ""))), fields(
            hints.get("return")
        )
    except (NameError, TypeError, ValueError):
        return {}, {}
