"""Chunks of OpenAI's chat and text completions, and of the servers that imitate them."""

from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from tripgate.circuits.judging.fields import first, get, get_list, get_text, has
from tripgate.circuits.judging.formats import blocks, openai_chat
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams.pieces import ToolCalls

_ENDING = (
    "finish_reason",
    "native_finish_reason",
    "provider_specific_fields",
    "error",
    "content_filter_results",
)


def matches(event: object) -> bool:
    if get_text(event, "object") in ("chat.completion.chunk", "text_completion"):
        return True
    if (choice := first(event, "choices")) is None:
        return (
            openai_chat.matches(event)
            and get_text(event, "object") != "chat.completion"
            and has(event, "choices")
        )
    delta = get(choice, "delta")
    is_delta = delta is not None and not isinstance(delta, (int, float, str))
    return is_delta or (has(choice, "finish_reason") and get(choice, "message") is None)


def read(events: Sequence[object]) -> list[ModelReply]:
    pieces: dict[object, list[object]] = defaultdict(list)
    whole: dict[str, Any] = {"object": "chat.completion"}
    for event in events:
        whole.update(
            (it, value) for it in ("error", "usage", "prompt_filter_results") if (value := get(event, it))
        )
        for choice in get_list(event, "choices"):
            # Some servers number the chunks, or the calls, where the choice's number should be.
            pieces[get(choice, "index") or 0].append(choice)
    if sum(any(get(it, "finish_reason") for it in choice) for choice in pieces.values()) == 1:
        pieces = {0: [choice for event in events for choice in get_list(event, "choices")]}
    return openai_chat.read({**whole, "choices": [_joined(choice) for choice in pieces.values()]})


def _joined(pieces: Sequence[object]) -> dict[str, Any]:
    choice: dict[str, Any] = {}
    message: dict[str, Any] = {}
    content: list[object] = []
    calls = ToolCalls()
    for piece in pieces:
        choice.update((name, value) for name in _ENDING if (value := get(piece, name)))
        delta = get(piece, "delta")
        message.update(
            (name, value) for name in (*openai_chat.REASONING, "images") if (value := get(delta, name))
        )
        if get_text(delta, "refusal").strip():
            message["refusal"] = get(delta, "refusal")
        if get(audio := get(delta, "audio"), "data") or get(audio, "transcript"):
            message["audio"] = audio if get(audio, "data") else message.get("audio", audio)
        content += blocks.as_list(get(delta, "content") or get_text(piece, "text"))
        for call in get_list(delta, "tool_calls"):
            if (custom := get(call, "custom")) is not None:
                content.append({"type": "custom_tool_call", "custom": custom})
            else:
                _add(calls, get(call, "index"), get(call, "function"), get_text(call, "id"))
        _add(calls, -1, get(delta, "function_call"), "")
    message.update(content=content, tool_calls=[{"function": call} for call in calls.joined()])
    return {**choice, "message": message}


def _add(calls: ToolCalls, index: object, function: object, call_id: str) -> None:
    name, arguments = get_text(function, "name"), get(function, "arguments")
    if name or arguments:
        calls.add(index, name, arguments, call_id)


def ends_early(events: Sequence[object]) -> bool:
    """The usage comes last, so it shows a proper end too, unless the server puts it in every chunk."""
    last = events[-1]
    if get(last, "usage") and not (get(events[0], "usage") and get_list(last, "choices")):
        return False
    return not any(get(choice, "finish_reason") for event in events for choice in get_list(event, "choices"))
