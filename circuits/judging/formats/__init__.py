"""One module for each provider's format. Each has `matches(output)` and `read(output)`."""

from tripgate.circuits.judging.formats import (
    anthropic,
    bedrock,
    error_body,
    gemini,
    ollama,
    openai_chat,
    openai_responses,
    pydantic_ai,
)
from tripgate.circuits.judging.reply import Reply

_FORMATS = (error_body, openai_chat, openai_responses, anthropic, gemini, ollama, bedrock, pydantic_ai)


def read_response(output: object) -> list[Reply] | None:
    """At least one reply, or None if the output is no provider's response."""
    if output is None or isinstance(output, (list, tuple, int, float)):
        return None
    for provider in _FORMATS:
        if provider.matches(output):
            return provider.read(output) or [Reply(completion_tokens=0)]
    return None
