"""One module for each format of a whole response. Each has `matches(output)` and `read(output)`."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get
from tripgate.circuits.judging.formats import (
    anthropic,
    bedrock,
    completions,
    endings,
    error_body,
    gemini,
    gemini_interactions,
    langchain,
    llama_index,
    message,
    ollama,
    openai_chat,
    openai_responses,
    pydantic_ai,
)
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import refused

_RESPONSES = (error_body, openai_chat, openai_responses, anthropic, gemini, ollama, bedrock, pydantic_ai)
_FORMATS = (*_RESPONSES, langchain, llama_index, gemini_interactions, message, completions)


def hides_from_checkers(output: object) -> bool:
    """Whether every release has given a checker the answer in it. Released programs check other outputs whole."""
    return any(it.matches(output) for it in _RESPONSES)


def read_response(output: object) -> list[ModelReply] | None:
    """At least one reply, or None if the output is no provider's response."""
    if output is None or isinstance(output, (str, list, tuple, int, float)):
        return None
    for provider in _FORMATS:
        if provider.matches(output):
            return guardrail_block(output) or provider.read(output) or [ModelReply(completion_tokens=0)]
    return None


def guardrail_block(body: object) -> list[ModelReply] | None:
    """Bedrock's InvokeModel adds its guardrail's trace to the model's own format."""
    trace = body.get("amazon-bedrock-trace") if isinstance(body, dict) else None
    if trace and "BLOCKED" in endings.guardrail_actions(get(trace, "guardrail")):
        return [ModelReply(settled=refused(signatures.CONTENT_FILTERED))]
    return None
