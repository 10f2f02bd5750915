"""An assistant's message that was taken out of its response, alone or with its reason for stopping.

Cohere's chat response has the second shape, as has one choice of a chat completion.
"""

from tripgate.circuits.judging.fields import get, get_text, has, holds_only
from tripgate.circuits.judging.formats import gemini, openai_chat
from tripgate.circuits.judging.reply import ModelReply

_KEYS = frozenset({
    "role", "content", "refusal", "tool_calls", "function_call", "audio", "images", "annotations", "reasoning",
    "reasoning_content", "reasoning_details", "thinking", "thinking_blocks", "provider_specific_fields",
    "tool_plan", "citations", "name", "id", "type", "status", "phase", "prefix",
})  # fmt: skip
_CHOICE_KEYS = frozenset({
    "message", "finish_reason", "native_finish_reason", "stop_reason", "id", "index", "usage", "meta", "logprobs",
    "provider_specific_fields", "content_filter_results",
})  # fmt: skip


def matches(output: object) -> bool:
    role = get_text(output, "role")
    if role == "assistant":
        return (has(output, "content") or has(output, "tool_calls")) and holds_only(output, _KEYS)
    if role == "model":
        return has(output, "parts") and holds_only(output, {"role", "parts"})
    message = get(output, "message")
    return (
        has(output, "finish_reason")
        and get_text(message, "role") == "assistant"
        and holds_only(message, _KEYS)
        and holds_only(output, _CHOICE_KEYS)
    )


def read(output: object) -> list[ModelReply]:
    role = get_text(output, "role")
    if role == "model":
        return gemini.read({"candidates": [{"content": output}]})
    if not role:
        tokens = get(get(get(output, "usage"), "tokens"), "output_tokens")
        return [openai_chat.read_choice(output, {"completion_tokens": tokens})]
    reply = openai_chat.read_choice({"message": output}, None)
    reply.unmarked = not (has(output, "tool_calls") or has(output, "refusal"))
    return [reply]
