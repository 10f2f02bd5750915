"""Streams whose every chunk looks like a small response: Ollama, TGI, watsonx and Bedrock's InvokeModel."""

from collections.abc import Sequence

from tripgate.circuits.judging.fields import get, get_text, has
from tripgate.circuits.judging.formats import completions, ollama
from tripgate.circuits.judging.reply import ModelReply


def matches(event: object) -> bool:
    return ollama.matches(event) or completions.matches(event)


def read(events: Sequence[object]) -> list[ModelReply]:
    replies = [reply for it in events for reply in (ollama if ollama.matches(it) else completions).read(it)]
    if has(events[0], "generated_text"):
        # TGI gives either whole answers, or tokens and then the whole answer.
        tokens = [get(event, "token") for event in events]
        if tokens[0] is None:
            return replies
        if get(events[-1], "generated_text") is None:
            replies.append(ModelReply(texts=[get_text(token, "text") for token in tokens]))
    whole = ModelReply()
    for reply in replies:
        whole.texts += reply.texts
        whole.calls += reply.calls
        whole.media += reply.media
        whole.reasoned |= reply.reasoned
        whole.cut_off |= reply.cut_off
        whole.settled = whole.settled or reply.settled
    return [whole]


def ends_early(events: Sequence[object]) -> bool:
    """Of these formats, only Ollama's marks every chunk that is not the last."""
    return get(events[-1], "done") is False
