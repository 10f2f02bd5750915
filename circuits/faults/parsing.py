"""An activity that parses the model's answer itself raises, where `judge` would have found a no-op."""

import re
from json import JSONDecodeError
from typing import Any

from tripgate.circuits.faults import fault
from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.judging.contracts import is_type
from tripgate.circuits.judging.fields import is_sdk_object

_LOADS_OF_NONE = "the JSON object must be str, bytes or bytearray, not NoneType"


def sort_parse_error(error: BaseException, expect: Any) -> Fault | None:
    """None unless `error` is a failure to read what `expect` describes. Any other is the application's bug."""
    expects_type = expect is not str and is_type(expect)
    if not expects_type and expect != "json":
        return None
    if isinstance(error, JSONDecodeError) or (type(error) is TypeError and error.args == (_LOADS_OF_NONE,)):
        return fault.UNPARSED
    if not is_sdk_object(error, "pydantic_core", "ValidationError"):
        return None
    from pydantic import TypeAdapter, ValidationError

    assert isinstance(error, ValidationError)
    if expects_type:
        title = TypeAdapter(expect).validator.title
        # Its parts count too: `list[Ticket]` is often validated one `Ticket` at a time.
        if error.title not in (title, *re.findall(r"\w+", title)):
            return None
    if any(each["type"] in ("json_invalid", "json_type") for each in error.errors()):
        return fault.UNPARSED
    return fault.SCHEMA_MISMATCH if expects_type else None
