"""Classify a provider's error, from the exception that carries it or from the response that held it."""

import ast
import re
from dataclasses import replace
from datetime import datetime

from tripgate.circuits.faults import fault
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.retry_after import find_retry_after
from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.complaints import Complaint, Topic, read_complaint
from tripgate.circuits.judging.json_text import parse_json
from tripgate.circuits.judging.verdict import Verdict

_LARGEST_BODY = 65536

_FAULTS: dict[Topic, Fault] = {
    "filter": fault.FILTERED,
    "too long": fault.TOO_LONG,
    "bad request": fault.BAD_REQUEST,
    "cancelled": fault.CANCELLED,
    "broken call": fault.BROKEN_TOOL_CALL,
    "unparsed": fault.UNPARSED,
    "no credit": fault.OUT_OF_CREDIT,
    "model gone": fault.MODEL_GONE,
    "key rejected": fault.KEY_REJECTED,
    "rate limit": fault.RATE_LIMITED,
    "overloaded": fault.OVERLOADED,
    "timeout": fault.TIMEOUT,
    "server error": fault.SERVER_ERROR,
    "unknown": fault.ERROR_IN_RESPONSE,
}
# How the SDKs of OpenAI and Anthropic, pydantic-ai, Google and Ollama put a status in an exception's text.
_STATUS_IN_TEXT = re.compile(
    r"^(?:Error code: |status_code: )([45]\d\d)\b|^([45]\d\d) \w+\. \{|\(status code: ([45]\d\d)\)$"
    r"|^([45]\d\d) (?=.* \(path: /)"
)
_CODE_IN_TEXT = re.compile(
    r"""['"](?:code|type|error_type|reason)['"]: ?['"]([\w-]+)|^An error occurred \((\w+)\) when calling the """
)
_LONGEST_TEXT = 4000


def sort_response(error: BaseException, now: datetime | float | None) -> Fault | None:
    """None if the exception holds neither an error status nor an error body."""
    response = _peek(error, "response")
    status, body = _status(error, response), _error_body(error, response)
    if status is None and not body:
        return None
    complaint = read_complaint(body or _peek(error, "message"), status)
    wait = find_retry_after(_headers(error, response), body, complaint.message, now)
    return waiting(_FAULTS[complaint.topic], wait)


def sort_text(text: str, status: int | None = None) -> Fault | None:
    """Classify a provider's error of which only the SDK's message is left. `status` serves if that gives none."""
    text = text[:_LONGEST_TEXT]
    if found := _STATUS_IN_TEXT.search(text):
        status = int("".join(found.groups("")))
    if status is None:
        return None
    complaint = read_complaint(_body_in(text), status)
    if not complaint.message:
        codes = frozenset("".join(code).lower() for code in _CODE_IN_TEXT.findall(text))
        complaint = Complaint(codes, text, status)
    return _FAULTS[complaint.topic]


def sort_verdict(verdict: Verdict) -> Fault:
    """For a response that has no usable answer."""
    signature, error = verdict.signature or signatures.UNNAMED, verdict.provider_error
    if verdict.kind == "refused":
        return Fault("refused", signature)
    if signature == signatures.STREAM_ENDED_EARLY:  # As when a client raises for a connection that broke.
        return fault.UNREACHABLE
    if error is None or (complaint := read_complaint(error)).topic == "unknown":
        return Fault("failed", signature, noop=True)
    found = _FAULTS[complaint.topic]
    if (
        found.kind == "neutral"
    ):  # No exception of the provider's could fail the call, so the fallback answers.
        return Fault("refused", found.signature)
    return waiting(found, find_retry_after({}, error, complaint.message, None))


def waiting(found: Fault, seconds: float | None) -> Fault:
    """With the wait that the provider asked for, if another attempt can help."""
    if found.kind != "failed" or found.noop or found.permanent or found.retry_after is not None:
        return found
    return replace(found, retry_after=seconds)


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


def _body_in(text: str) -> object:
    """The SDKs print a body as JSON or as a Python dict."""
    printed = text[text.find("{") : text.rfind("}") + 1]
    try:
        body = parsed.value if (parsed := parse_json(printed)) else ast.literal_eval(printed)
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        return None
    return body.get("error") or body if isinstance(body, dict) else None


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
