"""LlamaIndex's streamed responses. Each holds all that came before it."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get
from tripgate.circuits.judging.formats import llama_index
from tripgate.circuits.judging.reply import ModelReply

matches = llama_index.is_model_response


def read(events: Sequence[object]) -> list[ModelReply]:
    if all(get(event, "delta") is None for event in events):  # A batch, not a stream.
        return [reply for event in events for reply in llama_index.read(event)]
    replies = llama_index.read(events[-1])
    if not any(replies[0].texts):
        replies[0].texts = [delta for event in events if isinstance(delta := get(event, "delta"), str)]
    return replies
