"""How long the provider asked us to wait."""

import re
from collections.abc import Mapping
from datetime import UTC, datetime

from tripgate.circuits.judging.fields import get_list, get_text

MAX_RETRY_AFTER = 3600.0

_NUMBER = r"\d{1,12}(?:\.\d{1,12})?"
_AMOUNT = re.compile(
    rf"({_NUMBER}) ?(ms|milliseconds?|s|secs?|seconds?|m|mins?|minutes?|h|hrs?|hours?)(?![a-z])"
)
_ADVICE = re.compile(rf"(?:try again|retry) (?:in|after) ((?:{_AMOUNT.pattern} ?){{1,4}})")
_SECONDS_IN = {"s": 1, "m": 60, "h": 3600}
_LONGEST_MESSAGE = 2000


def find_retry_after(
    headers: Mapping[str, str], body: object, message: str, now: datetime | float | None
) -> float | None:
    """The most exact of the provider's hints. Header names are in lower case."""
    milliseconds = _number(headers.get("retry-after-ms", ""))
    hints = (
        milliseconds / 1000 if milliseconds else None,  # Azure sends 0 beside a real wait.
        _number(headers.get("retry-after", "")),
        _until_date(headers, now),
        *(_number(get_text(detail, "retryDelay").removesuffix("s")) for detail in get_list(body, "details")),
        _from_prose(message),
    )
    return next((bounded(hint) for hint in hints if hint is not None), milliseconds)


def bounded(seconds: float) -> float:
    return min(max(seconds, 0.0), MAX_RETRY_AFTER)


def _number(text: str) -> float | None:
    return float(text) if re.fullmatch(r"\d+(?:\.\d+)?", text.strip()) else None


def _until_date(headers: Mapping[str, str], now: datetime | float | None) -> float | None:
    deadline = _timestamp(headers.get("retry-after"))
    # The server's own clock comes first: ours may be off.
    start = _timestamp(headers.get("date")) or (now.timestamp() if isinstance(now, datetime) else now)
    return None if deadline is None or start is None else deadline - start


def _timestamp(http_date: str | None) -> float | None:
    if not http_date:
        return None
    from email.utils import parsedate_to_datetime  # Brings in socket and random, which workflows do not need.

    try:
        moment = parsedate_to_datetime(http_date)
        return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp()
    except (ValueError, OverflowError):
        return None


def _from_prose(message: str) -> float | None:
    advice = _ADVICE.search(message[:_LONGEST_MESSAGE].lower())
    if advice is None:
        return None
    return sum(
        float(amount) / 1000 if unit.startswith(("ms", "milli")) else float(amount) * _SECONDS_IN[unit[0]]
        for amount, unit in _AMOUNT.findall(advice[1])
    )
