"""What `classify` concludes. Histories and dashboards hold the signatures, so they never change."""

from dataclasses import dataclass
from typing import Literal

from tripgate.circuits.judging import signatures


@dataclass(frozen=True, slots=True)
class Fault:
    """How an exception bears on a circuit. `retry_after` is the wait the provider asked for, in seconds."""

    kind: Literal["failed", "neutral", "refused"]
    signature: str
    retry_after: float | None = None
    noop: bool = False  # The model did answer, with nothing usable.
    permanent: bool = False  # Another attempt cannot help, so the fallback answers at once.
    by_user: bool = False  # The gate's `sort_error` chose the kind.


UNREACHABLE = Fault("failed", "provider_unreachable")
TIMEOUT = Fault("failed", "provider_timeout")
OVERLOADED = Fault("failed", "provider_overloaded")
RATE_LIMITED = Fault("failed", "provider_rate_limited")
OUT_OF_CREDIT = Fault("failed", "provider_out_of_credit")
KEY_REJECTED = Fault("failed", "provider_key_rejected")
SERVER_ERROR = Fault("failed", "provider_server_error")
BAD_RESPONSE = Fault("failed", "provider_bad_response")
MODEL_GONE = Fault("failed", "provider_model_not_found", permanent=True)
OF_PROVIDERS = frozenset(
    each.signature
    for each in (
        UNREACHABLE, TIMEOUT, OVERLOADED, RATE_LIMITED, OUT_OF_CREDIT, KEY_REJECTED, SERVER_ERROR, BAD_RESPONSE,
        MODEL_GONE,
    )
)  # fmt: skip

ERROR_IN_RESPONSE = Fault("failed", signatures.ERROR_IN_RESPONSE)
CUT_OFF = Fault("failed", signatures.CUT_OFF, noop=True)
SCHEMA_MISMATCH = Fault("failed", signatures.SCHEMA_MISMATCH, noop=True)
UNPARSED = Fault("failed", signatures.JSON_PARSE_EMPTY, noop=True)
EMPTY = Fault("failed", signatures.TEXT_EMPTY, noop=True)
BROKEN_TOOL_CALL = Fault("failed", signatures.BROKEN_TOOL_CALL, noop=True)

REFUSED = Fault("refused", signatures.REFUSED)
FILTERED = Fault("refused", signatures.CONTENT_FILTERED)

BAD_REQUEST = Fault("neutral", "request_invalid")
TOO_LONG = Fault("neutral", "request_too_long")
CANCELLED = Fault("neutral", "request_cancelled")
STORAGE = Fault("neutral", "application_storage")
APPLICATION = Fault("neutral", "application_error")
