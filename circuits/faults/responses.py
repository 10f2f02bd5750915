"""Classify an exception that carries a provider's response, by its status and the codes in its body."""

import re
from dataclasses import replace
from datetime import datetime

from tripgate.circuits.faults import fault
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.retry_after import find_retry_after
from tripgate.circuits.judging.complaints import Complaint, read_complaint
from tripgate.circuits.judging.json_text import parse_json

_LARGEST_BODY = 65536

_BY_STATUS = {
    401: fault.KEY_REJECTED,
    402: fault.OUT_OF_CREDIT,
    403: fault.KEY_REJECTED,
    408: fault.TIMEOUT,
    413: fault.TOO_LONG,
    424: fault.SERVER_ERROR,
    429: fault.RATE_LIMITED,
    498: fault.OVERLOADED,
    499: fault.CANCELLED,
    503: fault.OVERLOADED,
    504: fault.TIMEOUT,
    524: fault.TIMEOUT,
    529: fault.OVERLOADED,
}
# For errors whose status misleads (a 400) or is missing (an event in a stream).
_BY_CODE = {
    "tool_use_failed": fault.BROKEN_TOOL_CALL,
    "output_parse_failed": fault.BROKEN_TOOL_CALL,
    "json_validate_failed": fault.UNPARSED,
    "authentication_error": fault.KEY_REJECTED,
    "expiredtokenexception": fault.KEY_REJECTED,
    "unrecognizedclientexception": fault.KEY_REJECTED,
    "overloaded_error": fault.OVERLOADED,
    "serviceunavailableexception": fault.OVERLOADED,
    "modelnotreadyexception": fault.OVERLOADED,
    "rate_limit_error": fault.RATE_LIMITED,
    "rate_limit_exceeded": fault.RATE_LIMITED,
    "throttlingexception": fault.RATE_LIMITED,
    "servicequotaexceededexception": fault.RATE_LIMITED,
    "timeout_error": fault.TIMEOUT,
    "modeltimeoutexception": fault.TIMEOUT,
    "validationexception": fault.BAD_REQUEST,
}
_OTHER_RESOURCE = re.compile(
    r"\b(?:file|upload|response|conversation|thread|container|session|batch|cache|cached ?content|vector store)\b",
    re.IGNORECASE,
)
# How the SDKs of OpenAI and Anthropic, pydantic-ai, Google and Ollama put a status in an exception's text.
_STATUS_IN_TEXT = re.compile(
    r"^(?:Error code: |status_code: )([45]\d\d)\b|^([45]\d\d) \w+\. \{|\(status code: ([45]\d\d)\)$"
    r"|^([45]\d\d) (?=.* \(path: /)"
)
_CODE_IN_TEXT = re.compile(
    r"""['"](?:code|type|reason)['"]: ?['"]([\w-]+)|^An error occurred \((\w+)\) when calling the """
)
_LONGEST_TEXT = 4000


def sort_response(error: BaseException, now: datetime | float | None) -> Fault | None:
    """None if the exception holds neither an error status nor an error body."""
    response = _peek(error, "response")
    status, body = _status(error, response), _error_body(error, response)
    if status is None and not body:
        return None
    complaint = read_complaint(body or _peek(error, "message"))
    result = _sort_complaint(complaint) or _sort_status(status, complaint)
    if result.kind != "failed" or result.noop or result.permanent:
        return result
    return replace(
        result, retry_after=find_retry_after(_headers(error, response), body, complaint.message, now)
    )


def sort_text(text: str, status: int | None = None) -> Fault | None:
    """Classify a provider's error of which only the SDK's message is left. `status` serves if that gives none."""
    text = text[:_LONGEST_TEXT]
    if found := _STATUS_IN_TEXT.search(text):
        status = int("".join(found.groups("")))
    if status is None:
        return None
    complaint = Complaint(frozenset("".join(code).lower() for code in _CODE_IN_TEXT.findall(text)), text)
    return _sort_complaint(complaint) or _sort_status(status, complaint)


def _sort_complaint(complaint: Complaint) -> Fault | None:
    """The three complaints that providers send under any status."""
    if complaint.is_filter:
        return fault.FILTERED
    if complaint.is_too_long:
        return fault.TOO_LONG
    return fault.OUT_OF_CREDIT if complaint.is_out_of_credit else None


def _sort_status(status: int | None, complaint: Complaint) -> Fault:
    if status in (None, 400, 403, 404, 410, 422) and complaint.is_model_gone:
        return fault.MODEL_GONE
    if status == 404 and complaint.only_names_a_model:
        return fault.MODEL_GONE
    if status == 410 and not _OTHER_RESOURCE.search(complaint.message[:_LONGEST_TEXT].partition("model")[0]):
        return fault.MODEL_GONE
    if status in _BY_STATUS:
        return _BY_STATUS[status]
    if status is not None and status >= 500:
        return fault.SERVER_ERROR
    if complaint.is_key_rejected:
        return fault.KEY_REJECTED
    by_code = next((result for code, result in _BY_CODE.items() if code in complaint.codes), None)
    return by_code or (fault.ERROR_IN_RESPONSE if status is None else fault.BAD_REQUEST)


def http_status(chain: list[BaseException]) -> int | None:
    """The error status that an exception or one of its causes carries."""
    for error in chain:
        if status := _status(error, _peek(error, "response")):
            return int(status)
    messages = (each.args[0] for each in chain if each.args and isinstance(each.args[0], str))
    found = next(filter(None, (_STATUS_IN_TEXT.search(text[:_LONGEST_TEXT]) for text in messages)), None)
    return int("".join(found.groups(""))) if found else None


def _status(error: BaseException, response: object) -> int | None:
    candidates = (
        _peek(error, "status_code"),
        _peek(response, "status_code"),
        _peek(_peek(response, "ResponseMetadata"), "HTTPStatusCode"),
        _peek(error, "status"),
    )
    status = next((code for code in candidates if _is_error_status(code)), None) or _peek(error, "code")
    return status if isinstance(status, int) and _is_error_status(status) else None


def _is_error_status(code: object) -> bool:
    return isinstance(code, int) and 300 <= code < 600


def _error_body(error: BaseException, response: object) -> object:
    body = (
        _peek(error, "body")  # OpenAI, Anthropic
        or _peek(error, "details")  # Gemini
        or _peek(error, "error")  # Ollama
        or _peek(response, "Error")  # botocore
        or _peek(response, "_content")  # httpx and requests: `content` might read from the network.
    )
    if isinstance(body, bytes):
        body = body[:_LARGEST_BODY].decode(errors="replace")
    if isinstance(body, str) and (parsed := parse_json(body[:_LARGEST_BODY])):
        body = parsed.value
    if isinstance(body, list) and body:
        body = body[0]
    if isinstance(body, dict):
        return body.get("error") or body
    return body if isinstance(body, str) else None


def _headers(error: BaseException, response: object) -> dict[str, str]:
    headers = (
        _peek(response, "headers")
        or _peek(error, "headers")
        or _peek(_peek(response, "ResponseMetadata"), "HTTPHeaders")
    )
    items = getattr(headers, "items", None)
    return {str(name).lower(): str(value) for name, value in items()} if callable(items) else {}


def _peek(source: object, name: str) -> object:
    try:
        return source.get(name) if isinstance(source, dict) else getattr(source, name, None)
    except Exception:  # Properties of a response that was never read, or is closed, raise.
        return None
