"""LangChain's message chunks, as objects and in each dumped form."""

from collections.abc import Mapping, Sequence
from typing import Any

from tripgate.circuits.judging.fields import get, get_list, get_text
from tripgate.circuits.judging.formats import blocks, langchain
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams.pieces import ToolCalls


def matches(event: object) -> bool:
    names = (get_text(event, "type"), *get_list(event, "id")[-1:])
    return "AIMessageChunk" in names and langchain.as_message(event) is not None


def read(events: Sequence[object]) -> list[ModelReply]:
    content: list[object] = []
    whole_calls: list[object] = []
    calls = ToolCalls()
    merged: dict[str, dict[str, Any]] = {"additional_kwargs": {}, "response_metadata": {}}
    for chunk in map(langchain.as_message, events):
        content += blocks.as_list(get(chunk, "content"))
        for piece in (pieces := get_list(chunk, "tool_call_chunks")):
            name, arguments = get_text(piece, "name"), get(piece, "args")
            calls.add(get(piece, "index"), name, arguments, get_text(piece, "id"))
        if not pieces:
            whole_calls += get_list(chunk, "tool_calls")
        for field, into in merged.items():
            if isinstance(members := get(chunk, field), Mapping):
                into.update((key, value) for key, value in members.items() if value)
    # The input of a tool that the server runs comes as pieces without a name.
    named = [{"name": it["name"], "args": it["arguments"]} for it in calls.joined() if it["name"]]
    content = [block for block in content if get_text(block, "type") not in blocks.CALL_PIECES]
    return [langchain.read_message({**merged, "content": content, "tool_calls": whole_calls + named})]
