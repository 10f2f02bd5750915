"""Follow an exception to the first cause that says whose trouble it is."""

import re
from datetime import datetime, timedelta
from json import JSONDecodeError

from tripgate.circuits.faults import class_names, fault
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.frames import calls_in
from tripgate.circuits.faults.origins import came_through, is_model_library, owner, route
from tripgate.circuits.faults.parsing import sort_parse_error
from tripgate.circuits.faults.requiring import Refused
from tripgate.circuits.faults.responses import sort_response, sort_text, sort_verdict, waiting
from tripgate.circuits.faults.retry_after import bounded, find_retry_after
from tripgate.circuits.faults.unpacking import is_empty_result, sort_crash
from tripgate.circuits.judging import Expect, NoOp
from tripgate.circuits.judging.fields import get, get_text, is_sdk_object
from tripgate.circuits.judging.verdict import reported_by

_MOST_EXCEPTIONS = 100
_WORST_FIRST = ("failed", "refused", "neutral")
_BUGS = (TypeError, AttributeError, LookupError, NameError, AssertionError, ArithmeticError, ImportError)
_DISK_ERRORS = (FileNotFoundError, FileExistsError, IsADirectoryError, NotADirectoryError, PermissionError)
_SDK_PARSERS = ("openai.lib._parsing", "anthropic.lib._parse")
# The SDKs name these classes after a status, which the body in their message may overrule.
_STATUS_OF = {
    fault.BAD_REQUEST: 400,
    fault.KEY_REJECTED: 401,
    fault.RATE_LIMITED: 429,
    fault.SERVER_ERROR: 500,
}
# These say only that an answer could not be read. The response, if it is still held, says why.
_UNREAD = (None, fault.SCHEMA_MISMATCH, fault.EMPTY)
_NOT_A_WAIT_FOR_AN_ANSWER = re.compile(r"(?:Connect|Connection|Gateway)Timeout|ModelTimeoutException")
_FROM_BEDROCK = re.compile(r"An error occurred \(\w*\) when calling the (?:Converse|InvokeModel)")


def classify(error: BaseException, now: datetime | float | None = None, expect: Expect = "text") -> Fault:
    """Classify an exception from a model call. Never raises, and whatever it does not recognise is neutral.

    `now`, a datetime or Unix time, serves for a Retry-After date in a response without a Date header.
    """
    try:
        found = _sort(error, now, set())
        if found in _UNREAD:
            found = sort_crash(chain_of(error), expect) or found
        return found or _sort_own_parsing(error, expect) or fault.APPLICATION
    except Exception:  # The exception's own attributes raised.
        return fault.APPLICATION


def stopped_waiting(error: BaseException) -> bool:
    """Of an error sorted as a timeout: whether the client gave up on an answer, by a limit of its own.

    A 504 is the provider's word, and a connection takes no longer for a slow model.
    """
    chain = chain_of(error)
    names = " ".join(f"{type(each).__name__} {get_text(each, 'type')}" for each in chain)
    return not _NOT_A_WAIT_FOR_AN_ANSWER.search(names) and not any(map(_has_timeout_status, chain))


def _has_timeout_status(error: BaseException) -> bool:
    if type(error).__module__.startswith("litellm."):  # It gives its own timeouts a 408.
        return False
    return fault.TIMEOUT.signature in (
        found.signature
        for found in (sort_response(error, None), sort_text(get_text(error, "message")))
        if found
    )


def _sort(error: BaseException | None, now: datetime | float | None, seen: set[int]) -> Fault | None:
    if error is None or id(error) in seen or len(seen) >= _MOST_EXCEPTIONS:
        return None
    seen.add(id(error))
    if isinstance(error, BaseExceptionGroup):
        members = [found for member in error.exceptions if (found := _sort(member, now, seen))]
        return min(members, key=_severity) if members else _sort(error.__cause__, now, seen)
    if original := _sort(_replaced_by_litellm(error), now, seen):
        return original
    if own := _sort_alone(error, now):
        return own
    cause = error.__cause__
    # An exception with a socket error beneath it is still a bug. One with a provider's own error is not.
    if isinstance(error, _BUGS) and isinstance(cause, OSError) and owner(cause) is None:
        return fault.APPLICATION
    beneath = _sort(cause, now, seen)
    if is_sdk_object(error, "temporalio", "ApplicationError"):
        return _sort_wrapper(error, beneath)
    return beneath or _sort_framework_error(error)


def _replaced_by_litellm(error: BaseException) -> BaseException | None:
    """LiteLLM raises its own error in place of the one it caught, often with another status and no body."""
    caught = error.__cause__ or error.__context__
    if not type(error).__module__.startswith("litellm.") or caught is None:
        return None
    return caught if any(call.module.startswith("litellm.") for call in calls_in(caught)[:1]) else None


def _sort_framework_error(error: BaseException) -> Fault | None:
    names = (cls.__name__ for cls in type(error).__mro__ if is_model_library(cls.__module__))
    return _with_wait_in_message(next(filter(None, map(class_names.OF_FRAMEWORKS.get, names)), None), error)


def _with_wait_in_message(found: Fault | None, error: BaseException) -> Fault | None:
    return found and waiting(found, find_retry_after({}, None, str(error), None))


def chain_of(error: BaseException) -> list[BaseException]:
    chain = [error]
    while len(chain) < _MOST_EXCEPTIONS:
        last = chain[-1]
        beneath = last.exceptions[0] if isinstance(last, BaseExceptionGroup) else last.__cause__
        if (beneath := beneath or _replaced_by_litellm(last)) is None or beneath in chain:
            break
        chain.append(beneath)
    return chain


def _sort_own_parsing(error: BaseException, expect: Expect) -> Fault | None:
    return next(filter(None, (sort_parse_error(each, expect) for each in chain_of(error))), None)


def _severity(found: Fault) -> tuple[int, float]:
    return _WORST_FIRST.index(found.kind), -(found.retry_after or 0)


def _sort_alone(error: BaseException, now: datetime | float | None) -> Fault | None:
    if isinstance(error, NoOp):
        return sort_verdict(reported_by(error))
    if isinstance(error, Refused):
        return Fault("refused", error.signature)
    names = [cls.__name__ for cls in type(error).__mro__]
    if not isinstance(error, Exception) or "CancelledError" in names:
        return fault.CANCELLED
    library, path = owner(error), route(error)
    if library == "storage" or not class_names.DATABASE.isdisjoint(names):
        return fault.STORAGE
    if library != "model" and path == "storage":
        return fault.STORAGE if library or isinstance(error, OSError) else None
    if library and (found := _sort_client_error(error, names, now)):
        return found
    if isinstance(error, TimeoutError):
        # asyncio raises its timeout afresh. What it interrupted shows in the cancellation beneath.
        # Before Python 3.11.3 that cancellation is only its context.
        is_cancellation = type(error.__context__).__name__ == "CancelledError"
        interrupted = error.__cause__ or (error.__context__ if is_cancellation else None)
        return fault.STORAGE if interrupted and route(interrupted) == "storage" else fault.TIMEOUT
    if isinstance(error, _DISK_ERRORS):
        return fault.STORAGE
    if is_empty_result(error):
        return fault.EMPTY
    if path and isinstance(error, OSError) and not isinstance(error, ValueError):
        return fault.UNREACHABLE
    if path and isinstance(error, JSONDecodeError):
        return fault.BAD_RESPONSE
    if "ValidationError" in names and came_through(error, *_SDK_PARSERS):
        return fault.SCHEMA_MISMATCH
    return None


def _sort_client_error(error: BaseException, names: list[str], now: datetime | float | None) -> Fault | None:
    if is_sdk_object(error, "ollama", "RequestError"):  # Raised before sending, but shaped like a response.
        return fault.BAD_REQUEST
    if "HTTPError" in names and (answered := sort_response(error, now)):  # urllib's is also a URLError.
        return answered
    named = next(filter(None, map(class_names.WITHOUT_RESPONSE.get, names)), None)
    return _with_wait_in_message(named, error) or sort_response(error, now)


def _sort_wrapper(error: BaseException, beneath: Fault | None) -> Fault | None:
    """Temporal's ApplicationError: the original is its cause, or else only a name and a message."""
    message = get_text(error, "message")
    found = class_names.NAME_ALONE.get(get_text(error, "type"))
    cause = error.__cause__
    if found is None or (beneath and cause and found != fault.STORAGE and owner(cause)):
        found = beneath or sort_text(message, 400 if _FROM_BEDROCK.match(message) else None)
    elif found in _STATUS_OF:
        found = sort_text(message, _STATUS_OF[found])
    delay = get(error, "next_retry_delay")
    if found and isinstance(delay, timedelta):
        return waiting(found, bounded(delay.total_seconds()))
    return _with_wait_in_message(found, error)
