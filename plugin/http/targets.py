"""The ways in which a request names a circuit."""

from __future__ import annotations

from urllib.parse import unquote_to_bytes

from fastapi import Request
from pydantic import BaseModel, ConfigDict
from starlette.convertors import PathConvertor, register_url_convertor

from tripgate.circuits.keys import CircuitKey, checked_name

AGENT_COMPONENT = "agent"


class _AnyText(PathConvertor):
    regex = r"[\s\S]*"  # Starlette's own stops at a line break.


register_url_convertor("tripgate_names", _AnyText())


class Target(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True)

    component: str | None = None
    action: str | None = None
    executor: str | None = None
    agent_id: str | None = None
    provider: str | None = None

    def key(self) -> CircuitKey:
        match self.component, self.action, self.executor, self.agent_id, self.provider:
            case str(component), str(action), executor, None, None:
                return CircuitKey(component, action, executor)
            case None, None, None, str(agent_id), None:
                return CircuitKey(AGENT_COMPONENT, checked_name("agent_id", agent_id))
            case None, None, None, None, str(provider):
                return CircuitKey.of_provider(provider)
        raise ValueError("give either component and action, or agent_id, or provider")


def names_in_path(request: Request, tail: str) -> list[str]:
    """`tail` comes decoded, so only the raw path tells a separator from a name's own slash."""
    raw_path: bytes = request.scope.get("raw_path") or b""
    try:
        segments = [unquote_to_bytes(part).decode() for part in raw_path.partition(b"?")[0].split(b"/")]
    except UnicodeDecodeError:
        raise ValueError("names in a path must be percent-encoded UTF-8") from None
    return next(
        (names for names in (segments[-1:], segments[-2:]) if "/".join(names) == tail), tail.split("/")
    )
