"""Lists that providers fill: a stream's chunks, a message's blocks, a response's items, a batch of responses."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get_text, has
from tripgate.circuits.judging.formats import blocks, openai_responses, read_response
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.streams import read_stream


def read_list(output: Sequence[object]) -> list[ModelReply] | None:
    """At least one reply, or None if the list may be the user's own."""
    if not output or isinstance(output[0], (str, int, float, list, tuple)):
        return None
    if replies := read_stream(output):
        return replies
    if any(map(_is_response_item, output)) and all(
        get_text(item, "type") and has(item, "id") for item in output
    ):
        return openai_responses.read({"output": output})
    if blocks.matches(output):
        return blocks.read(output)
    return _read_batch(output)


def _is_response_item(item: object) -> bool:
    prefix = {"message": "msg_", "reasoning": "rs_", "function_call": "fc_"}.get(get_text(item, "type"))
    return (
        prefix is not None
        and get_text(item, "id").startswith(prefix)
        and not has(item, "stop_reason")
        and (get_text(item, "role") == "assistant" or has(item, "summary") or has(item, "call_id"))
    )


def _read_batch(responses: Sequence[object]) -> list[ModelReply] | None:
    batch: list[ModelReply] = []
    for response in responses:
        replies = read_response(response)
        if replies is None or replies[0].unmarked:
            return None
        batch += replies
    return batch
