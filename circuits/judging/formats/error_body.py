"""A provider's error where a response should be."""

from collections.abc import Mapping

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.complaints import read_complaint
from tripgate.circuits.judging.fields import get, get_text, has, is_sdk_object
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import Verdict, refused

_ENVELOPE_KEYS = frozenset(
    {"error", "type", "object", "id", "request_id", "user_id", "model", "provider", "created", "usage"}
)
_PROVIDER_ERROR_KEYS = ("param", "innererror", "metadata")


def matches(output: object) -> bool:
    """Strict, because users' own results have `error` keys too."""
    if get_text(output, "object") == "error":
        return has(output, "message")
    error = get(output, "error")
    if not error:
        return False
    if not isinstance(output, Mapping):
        return is_sdk_object(output, "openai", "ChatCompletion", "Completion", "Response") or is_sdk_object(
            output, "anthropic", "Message", "BetaMessage", "ErrorResponse"
        )
    if not get_text(error, "message") or any(
        key not in _ENVELOPE_KEYS and value is not None for key, value in output.items()
    ):
        return False
    code = str(get(error, "code"))
    return (
        (len(code) == 3 and code.isdigit() and code[0] in "45")
        or get_text(output, "type") == "error"
        or get_text(error, "type").endswith("_error")
        or any(has(error, key) for key in _PROVIDER_ERROR_KEYS)
        or read_complaint(error).has_known_code
    )


def read(output: object) -> list[ModelReply]:
    return [ModelReply(settled=judge_error(get(output, "error") or output))]


def judge_error(error: object) -> Verdict:
    topic = read_complaint(error).topic
    if topic == "filter":
        return refused(signatures.CONTENT_FILTERED)
    if topic == "too long":
        return refused(signatures.PROMPT_TOO_LONG)
    return Verdict("noop", signatures.ERROR_IN_RESPONSE, provider_error=error)
