"""Put together the tool calls that a stream sends in pieces."""

from dataclasses import dataclass, field
from typing import Any


@dataclass(slots=True)
class _Call:
    name: str = ""
    id: str = ""
    pieces: list[str] = field(default_factory=list)
    whole: object = None


class ToolCalls:
    def __init__(self) -> None:
        self._calls: list[_Call] = []
        self._open: dict[int | None, _Call] = {}

    def add(self, index: object, name: str, arguments: object, call_id: str = "") -> None:
        at = index if isinstance(index, int) else None
        call = self._open.get(at)
        # Some servers give every call the same index, or none, and some repeat the name in every piece.
        if call is None or (name and call.name and _is_another(call, call_id, arguments)):
            call = _Call()
            self._calls.append(call)
        self._open[at] = self._open[None] = call
        call.name, call.id = call.name or name, call.id or call_id
        if not isinstance(arguments, str):
            call.whole = arguments or call.whole
        elif arguments:
            call.pieces.append(arguments)

    def joined(self) -> list[dict[str, Any]]:
        return [
            {"name": call.name, "arguments": "".join(call.pieces) or call.whole or ""} for call in self._calls
        ]


def _is_another(call: _Call, call_id: str, arguments: object) -> bool:
    if call_id and call_id != call.id:
        return True
    is_closed = bool(call.whole) or (bool(call.pieces) and call.pieces[-1].rstrip().endswith("}"))
    is_opening = isinstance(arguments, dict) or (isinstance(arguments, str) and arguments.startswith("{"))
    return is_closed and is_opening
