"""Sorts a provider's error, whether it came with an error status, in a 200, in a stream or in a wrapper.

A code that means one thing decides. Otherwise the status does, unless the message is known to say more.
"""

from dataclasses import dataclass
from typing import Literal, TypeVar

from tripgate.circuits.judging import complaint_words as words
from tripgate.circuits.judging.fields import get, get_list, get_text

T = TypeVar("T")

Topic = Literal[
    "filter", "too long", "bad request", "cancelled", "broken call", "unparsed", "no credit", "model gone",
    "key rejected", "rate limit", "overloaded", "timeout", "server error", "unknown",
]  # fmt: skip

# A provider's own words come first. Further on, a message may quote the prompt.
_MESSAGE_HEAD = 400


def _by_word(groups: dict[T, str]) -> dict[str, T]:
    return {word: meaning for meaning, text in groups.items() for word in text.split()}


# Where a body has several of these, the first one here decides.
_TOPIC_OF_CODE: dict[str, Topic] = _by_word({
    "filter": "content_filter content_filtered content_policy_violation responsibleaipolicyviolation "
    "moderation_blocked image_content_policy_violation bio_policy cyber_policy misalignment_policy_violation "
    "data_inspection_failed",
    "too long": "context_length_exceeded exceed_context_size_error string_above_max_length string_too_long "
    "request_too_large payload_too_large too_many_tokens too_many_prompt_tokens",
    "no credit": "insufficient_quota billing_error billing_hard_limit_reached billing_not_active "
    "billing_disabled budget_exceeded insufficient_balance arrearage payment_required",
    "model gone": "model_not_found modelnotfound deploymentnotfound model_decommissioned model_deprecated "
    "model_retired model_terminated model_not_available invalid_model unknown_model unavailable_model",
    "key rejected": "invalid_api_key api_key_invalid authentication_error expiredtokenexception "
    "unrecognizedclientexception",
    "broken call": "tool_use_failed output_parse_failed",
    "unparsed": "json_validate_failed",
    "bad request": "invalid_prompt data_residency_mismatch vector_store_timeout invalid_image "
    "invalid_image_format invalid_base64_image invalid_image_url image_too_large image_too_small "
    "image_parse_error invalid_image_mode image_file_too_large unsupported_image_media_type empty_image_file "
    "failed_to_download_image image_file_not_found image_download_failed image_not_found "
    "unsupported_image_format max_tokens_exceeded",
    "overloaded": "overloaded_error provider_overloaded server_is_overloaded serviceunavailableexception "
    "modelnotreadyexception",
    "rate limit": "rate_limit_error rate_limit_exceeded throttlingexception servicequotaexceededexception",
    "timeout": "timeout_error modeltimeoutexception",
})  # fmt: skip
# These say no more than a status would, and stand in where there is none.
_STATUS_OF_CODE = _by_word({
    401: "unauthenticated authentication",
    403: "permission_denied permission_error accessdeniedexception",
    404: "not_found not_found_error",
    429: "resource_exhausted too_many_requests",
    400: "invalid_request invalid_request_error invalid_argument validationexception",
    503: "unavailable service_unavailable",
    504: "deadline_exceeded timeout",
    500: "server_error api_error internal internal_error internal_server_error provider_unavailable "
    "internalserverexception modelstreamerrorexception",
})  # fmt: skip
_ONLY_PROVIDERS_USE = {"server_error", "rate_limit_exceeded", "invalid_api_key", "model_not_found"} | {
    code for code, topic in _TOPIC_OF_CODE.items() if topic in ("filter", "too long", "no credit")
}
_TOPIC_OF_STATUS: dict[int, Topic] = {
    401: "key rejected",
    402: "no credit",
    403: "key rejected",
    408: "timeout",
    413: "too long",
    424: "server error",
    429: "rate limit",
    498: "overloaded",
    499: "cancelled",
    503: "overloaded",
    504: "timeout",
    524: "timeout",
    529: "overloaded",
}


@dataclass(frozen=True, slots=True)
class Complaint:
    codes: frozenset[str]  # Every code, type, status name and reason in the body, in lower case.
    message: str
    status: int | None = None  # The response's error status, or else the one that the body gives.
    parameter: str = ""  # The part of the request that the body says is wrong.

    @property
    def has_known_code(self) -> bool:
        return not self.codes.isdisjoint(_ONLY_PROVIDERS_USE)

    @property
    def topic(self) -> Topic:
        coded = next((topic for code, topic in _TOPIC_OF_CODE.items() if code in self.codes), None)
        status = self.status or next((it for code, it in _STATUS_OF_CODE.items() if code in self.codes), None)
        message = self.message[:_MESSAGE_HEAD].lower()
        if coded == "model gone" and (status or 0) >= 500:  # A gateway has no route to it for the moment.
            coded = None
        if coded == "rate limit" or (coded is None and status == 429):
            if words.OVER_A_WHOLE_QUOTA.search(message):
                return "too long"
            return "no credit" if coded is None and words.NO_CREDIT.search(message) else "rate limit"
        if coded == "bad request" or (coded is None and self._blames_a_parameter(status)):
            return _fault_of_request(message) or "bad request"
        return coded or _fault_of_request(message) or _topic_with_no_code(status, message)

    def _blames_a_parameter(self, status: int | None) -> bool:
        return status in (400, 422) and self.parameter not in ("", "None", "model")


def read_complaint(error: object, status: int | None = None) -> Complaint:
    """Read the `error` member of a body: an object, or only a message. `status` is the response's error status."""
    if isinstance(error, str):
        return Complaint(frozenset(), error, status)
    metadata = get(error, "metadata")
    codes = {get_text(error, name) for name in ("code", "Code", "type", "status", "error_code", "error_type")}
    codes.update((get_text(get(error, "innererror"), "code"), get_text(metadata, "error_type")))
    codes.update(get_text(detail, "reason") for detail in get_list(error, "details"))
    # OpenRouter's moderation and guardrails.
    if get(metadata, "flagged_input") is not None or get(metadata, "patterns"):
        codes.add("moderation_blocked")
    return Complaint(
        frozenset(code.lower() for code in codes if code),
        get_text(error, "message", "Message", "detail"),
        status or _status_in(error),
        get_text(error, "param"),
    )


def _status_in(error: object) -> int | None:
    for name in ("code", "status", "status_code"):
        code = get(error, name)
        if isinstance(code, str) and len(code) == 3 and code.isdecimal():
            code = int(code)
        if isinstance(code, int) and 400 <= code < 600:
            return code
    return None


def _fault_of_request(message: str) -> Topic | None:
    """Servers and gateways send these under any status."""
    if words.FILTER.search(message):
        return "filter"
    if words.TOO_LONG.search(message):
        return "too long"
    return "bad request" if words.UNSUPPORTED_INPUT.search(message) else None


def _topic_with_no_code(status: int | None, message: str) -> Topic:
    if words.NO_CREDIT.search(message):
        return "no credit"
    if _says_model_is_gone(status, message):
        return "model gone"
    if status == 403 and words.LOST_ATTACHMENT.search(message):
        return "bad request"
    if status in _TOPIC_OF_STATUS:
        return _TOPIC_OF_STATUS[status]
    if status is not None and status >= 500:
        return "server error"
    if words.KEY_REJECTED.search(message):
        return "key rejected"
    return "unknown" if status is None else "bad request"


def _says_model_is_gone(status: int | None, message: str) -> bool:
    if status in (None, 400, 403, 404, 410, 422) and words.MODEL_GONE.search(message):
        return True
    if status == 404:
        return words.ONLY_A_MODEL.search(message) is not None
    return status == 410 and not words.OTHER_RESOURCE.search(message.partition("model")[0])
