"""LlamaIndex's chat, completion and query responses, as objects and dumps."""

from tripgate.circuits.judging.fields import first, get, get_list, get_text, has, holds_only
from tripgate.circuits.judging.formats import anthropic, bedrock, gemini, openai_chat, openai_responses
from tripgate.circuits.judging.reply import ModelReply

_RAW_FORMATS = (openai_chat, openai_responses, anthropic, gemini, bedrock)
_QUERY_KEYS = frozenset({"response", "source_nodes", "metadata", "sources", "is_dummy_stream"})


def matches(output: object) -> bool:
    if _is_message(output) or is_model_response(output):
        return True
    return (
        holds_only(output, _QUERY_KEYS)
        and has(output, "metadata")
        and has(output, "source_nodes")
        and (isinstance(get(output, "response"), str))
    )


def is_model_response(output: object) -> bool:
    if not (has(output, "raw") or has(output, "delta")):
        return False
    return _is_message(get(output, "message")) or (has(output, "text") and has(output, "additional_kwargs"))


def read(output: object) -> list[ModelReply]:
    message = output if _is_message(output) else get(output, "message")
    reply = ModelReply(texts=[get_text(output, "text", "response")])
    _read_raw(get(output, "raw"), reply)
    for block in get_list(message, "blocks"):
        kind = get_text(block, "block_type")
        if kind == "text":
            reply.texts.append(get_text(block, "text"))
        elif kind == "thinking":
            reply.reasoned = True
        elif kind == "tool_call":
            reply.add_call(get_text(block, "tool_name"), get(block, "tool_kwargs"))
        else:
            reply.media.append(block)
    if not has(message, "blocks"):
        reply.texts.append(get_text(message, "content"))
    if not reply.calls:  # Older integrations keep them here, each in its provider's own shape.
        for call in get_list(get(message, "additional_kwargs"), "tool_calls"):
            named = get(call, "function") or call
            if name := get_text(named, "name"):
                reply.add_call(name, get(named, "arguments", "input", "args"))
            else:
                reply.media.append(call)
    return [reply]


def _is_message(output: object) -> bool:
    return (
        get_text(output, "role") in ("assistant", "model", "chatbot")
        and has(output, "additional_kwargs")
        and (has(output, "blocks") or isinstance(get(output, "content"), str))
    )


def _read_raw(raw: object, reply: ModelReply) -> None:
    """Only the provider's own response says why it stopped. After a stream it is just the last chunk."""
    provider = next((it for it in _RAW_FORMATS if it.matches(raw)), None)
    for own in provider.read(raw)[:1] if provider else ():
        reply.cut_off, reply.reasoned, reply.unfinished = own.cut_off, own.reasoned, own.unfinished
        reply.media.extend(own.media)
        if own.settled and (own.settled.kind == "refused" or not has(first(raw, "choices"), "delta")):
            reply.settled = own.settled
