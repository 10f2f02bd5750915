"""Tell which of a crashed function's values are a provider's responses, without running the user's code.

Types are compared with `type`, because `isinstance` wakes a lazy proxy.
"""

import inspect
from itertools import islice
from types import SimpleNamespace
from typing import Any

from tripgate.circuits.faults.origins import is_model_library
from tripgate.circuits.judging.fields import get_text, has
from tripgate.circuits.judging.formats import read_response
from tripgate.circuits.judging.json_text import parse_json
from tripgate.circuits.judging.media import has_media

MOST_MEMBERS = 64
_MOST_VALUES = 20_000
_LARGEST_BODY = 1 << 20
_HTTP_RESPONSES = (
    "httpx.Response",
    "httpx2.Response",
    "requests.models.Response",
    "aiohttp.client_reqrep.ClientResponse",
)
_SCALARS = (str, int, float, bool, bytes, type(None))


def as_response(value: Any) -> object:
    """The whole response or assistant's message that `value` is, or None."""
    if f"{type(value).__module__}.{type(value).__name__}" in _HTTP_RESPONSES:
        value = _body(value)
    if not (_is_sdk_data(value) or (type(value) in (dict, SimpleNamespace) and _is_only_data(value))):
        return None
    if "Chunk" in type(value).__name__ or get_text(value, "object").endswith(".chunk"):
        return None  # A good stream has empty chunks too.
    if type(value) is dict and is_message(value):
        return None  # Nothing tells it from a message of the prompt.
    return value if read_response(value) is not None or has_media(value) is not None else None


def is_message(response: object) -> bool:
    """Whether it is a turn of a conversation, which may be an old one."""
    if has(response, "stop_reason"):
        return False
    is_frameworks = get_text(response, "type") == "ai" or get_text(response, "kind") == "response"
    return is_frameworks or has(response, "role") or has(response, "lc")


def members(value: Any, attributes: frozenset[str] = frozenset()) -> list[Any]:
    """The last items of a list, the first of a dict, or the named attributes that an object stores."""
    if type(value) in (list, tuple):
        return list(value[-MOST_MEMBERS:])
    if type(value) is dict:
        return list(islice(value.values(), MOST_MEMBERS))
    if type(value) in _SCALARS:
        return []
    return [inspect.getattr_static(value, name, None) for name in sorted(attributes)[:MOST_MEMBERS]]


def _body(response: object) -> object:
    content = vars(response).get("_content") or vars(response).get("_body")
    if type(content) is not bytes or len(content) > _LARGEST_BODY:
        return None
    parsed = parse_json(content.decode(errors="replace"))
    return parsed.value if parsed else None


def _is_sdk_data(value: object) -> bool:
    cls = type(value)
    is_record = hasattr(cls, "__pydantic_fields__") or hasattr(cls, "__dataclass_fields__")
    # Chat models and chains are pydantic models as well.
    return is_model_library(cls.__module__) and is_record and not hasattr(cls, "invoke")


def _is_only_data(value: object) -> bool:
    pending: list[Any] = [value]
    for _ in range(_MOST_VALUES):
        if not pending:
            return True
        each = pending.pop()
        each = vars(each) if type(each) is SimpleNamespace else each
        if type(each) in (dict, list, tuple):
            pending += islice(each.values() if type(each) is dict else each, MOST_MEMBERS)
        elif type(each) not in _SCALARS and not _is_sdk_data(each):
            return False
    return False
