"""What a provider's error body says, whether it came in a 200 or in an exception."""

import re
from dataclasses import dataclass

from tripgate.circuits.judging.fields import get, get_list, get_text

# A provider's own words come first. Further on, a message may quote the prompt.
_MESSAGE_HEAD = 400

_FILTER_CODES = frozenset({
    "content_filter", "content_filtered", "content_policy_violation", "responsibleaipolicyviolation",
    "moderation_blocked", "image_content_policy_violation", "bio_policy", "cyber_policy",
    "misalignment_policy_violation", "data_inspection_failed",
})  # fmt: skip
_TOO_LONG_CODES = frozenset({
    "context_length_exceeded", "exceed_context_size_error", "string_above_max_length", "request_too_large",
    "too_many_tokens", "too_many_prompt_tokens",
})  # fmt: skip
_GONE_CODES = frozenset({
    "model_not_found", "modelnotfound", "deploymentnotfound", "model_decommissioned", "model_deprecated",
    "model_retired", "model_terminated", "model_not_available", "invalid_model", "unknown_model",
    "unavailable_model",
})  # fmt: skip
_CREDIT_CODES = frozenset({
    "insufficient_quota", "billing_error", "billing_hard_limit_reached", "billing_not_active",
    "billing_disabled", "budget_exceeded", "insufficient_balance", "arrearage",
})  # fmt: skip
_OUTAGE_CODES = frozenset({"server_error", "rate_limit_exceeded", "invalid_api_key", "model_not_found"})
_KNOWN_CODES = _FILTER_CODES | _TOO_LONG_CODES | _CREDIT_CODES | _OUTAGE_CODES

# For providers that send all of these under one code, such as invalid_request_error.
_FILTER_WORDS = re.compile(
    r"content (?:filtering|management) policy|violating our usage polic|rejected .{0,30}safety system"
)
_TOO_LONG_WORDS = re.compile(
    r"(?:prompt|input) (?:is )?too long|maximum context length|request too large|input token count .{0,30}exceeds"
    r"|(?:exceeds?|longer than) .{0,30}context (?:length|window|size|limit)"
    r"|input tokens exceed|too many (?:input|prompt) tokens|too many tokens: |all messages is too long"
    r"|maximum prompt length"
)
_CREDIT_WORDS = re.compile(
    r"credit balance is too low|insufficient (?:balance|credits?|funds)|out of credits?"
    r"|reached your specified (?:workspace )?api usage limit|billing hard limit|budget has been exceeded"
)
# Only where a message starts, or a gateway's quote of one: a 400 may repeat the prompt, in which anyone can
# write that a model is gone.
_OPENING = (
    r"(?:^|^\d{3} |(?:error|exception|operation|retries: \d\)|code: \d{3}|/\w+)(?::| -) "
    r"""|(?:message|error|detail)\\?['"]: ?\\?['"])"""
)
_GONE_WORDS = re.compile(
    _OPENING + r"(?:(?:the|this|requested|provided|specified|publisher|api) ){0,3}(?:"
    r"(?:model|deployment)(?: id| identifier| name| version)?(?:s/\S+|:? \S+)? (?:is |was |has been |has )?"
    r"(?:not found|(?:does )?not exist|no longer (?:available|served|supported|exists)|decommissioned|retired"
    r"|deprecated|removed|discontinued|shut down|reached (?:the end of its|its end of) life|not supported\.)"
    r"|model identifier is invalid|deployment for this resource does not exist"
    r"|(?:invalid|unknown|no such) model(?: name| id)?(?:[:.]|$| passed| ['\"`])|\S+ is not a valid model id"
    r"|no endpoints found for |could not resolve the foundation model"
    r"|access denied\. this model is marked by provider as legacy)"
)
_ONLY_A_MODEL = re.compile(_OPENING + r"model: [^\s'\"]+(?:$|['\"]| \(path: )")
_KEY_WORDS = re.compile(
    _OPENING + r"(?:(?:incorrect|invalid|missing) (?:x-)?api[ _-]?key"
    r"|(?:your |the )?api[ _-]?key (?:is |has )?(?:not valid|invalid|expired|not found))"
)


@dataclass(frozen=True, slots=True)
class Complaint:
    codes: frozenset[str]
    """Every code, type, status name and reason in the body, in lower case."""
    message: str

    @property
    def has_known_code(self) -> bool:
        return bool(self.codes & _KNOWN_CODES)

    @property
    def is_filter(self) -> bool:
        return self._says(_FILTER_CODES, _FILTER_WORDS)

    @property
    def is_too_long(self) -> bool:
        return self._says(_TOO_LONG_CODES, _TOO_LONG_WORDS)

    @property
    def is_out_of_credit(self) -> bool:
        return self._says(_CREDIT_CODES, _CREDIT_WORDS)

    @property
    def is_model_gone(self) -> bool:
        return self._says(_GONE_CODES, _GONE_WORDS)

    @property
    def only_names_a_model(self) -> bool:
        """All that Anthropic says with its 404."""
        return self._says(frozenset(), _ONLY_A_MODEL)

    @property
    def is_key_rejected(self) -> bool:
        return self._says(frozenset({"api_key_invalid", "invalid_api_key"}), _KEY_WORDS)

    def _says(self, codes: frozenset[str], words: re.Pattern[str]) -> bool:
        return bool(self.codes & codes or words.search(self.message[:_MESSAGE_HEAD].lower()))


def read_complaint(error: object) -> Complaint:
    """Read the `error` member of a body: an object, or only a message."""
    if isinstance(error, str):
        return Complaint(frozenset(), error)
    codes = {get_text(error, name) for name in ("code", "Code", "type", "status", "error_code", "error_type")}
    codes.add(get_text(get(error, "innererror"), "code"))
    codes.update(get_text(detail, "reason") for detail in get_list(error, "details"))
    if get(get(error, "metadata"), "flagged_input") is not None:  # OpenRouter's moderation.
        codes.add("moderation_blocked")
    message = get_text(error, "message", "Message", "detail")
    return Complaint(frozenset(code.lower() for code in codes if code), message)
