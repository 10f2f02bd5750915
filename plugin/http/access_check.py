"""Decides which requests may reach the admin API."""

from __future__ import annotations

import hashlib
import hmac
import ipaddress
import re

from starlette.datastructures import Headers
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from tripgate.config.settings import load_settings
from tripgate.http.replies import problem

MAX_BODY_BYTES = 256 * 1024
HEALTH_PATH = "/healthz"
# By pattern, as each proxy has names of its own.
_FORWARDING_HEADER = re.compile(
    r"forward|proxy|(real|client|connecting|originating|remote)-?(ip|addr)"
    r"|^(via$|cdn-loop$|x-scheme$|x-original-|x-envoy-|cf-|tailscale-)"
)


def admin_token() -> str:
    token = load_settings().admin_token
    return token.get_secret_value() if token else ""


def is_loopback(host: str) -> bool:
    """Never asks DNS, whose answer whoever owns the name can change."""
    try:
        address = ipaddress.ip_address(host)
    except ValueError:
        return host.lower() == "localhost"
    return (getattr(address, "ipv4_mapped", None) or address).is_loopback


class _Refusal(Exception):
    def __init__(self, status: int, detail: str, headers: dict[str, str] | None = None) -> None:
        self.response = problem(status, detail, headers)


class AccessCheck:
    def __init__(self, app: ASGIApp, token: str) -> None:
        self._app = app
        self._digest = _digest(token.encode()) if token else None

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or _is_health_check(scope):
            return await self._app(scope, receive, send)
        request = Request(scope, receive)
        try:
            if self._digest:
                _check_token(request.headers, self._digest)
            else:
                _check_local(request)
            _check_not_a_page(request)
            unread: list[Message] = [{"type": "http.request", "body": await _body(request)}]
        except _Refusal as refusal:
            return await refusal.response(scope, receive, send)
        except ClientDisconnect:
            return None

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        await self._app(scope, replay, send)


def _is_health_check(scope: Scope) -> bool:
    """In a mounted application, the path starts with where it is mounted."""
    return scope["method"] == "GET" and scope["path"] in (
        HEALTH_PATH,
        scope.get("root_path", "") + HEALTH_PATH,
    )


def _digest(token: bytes) -> bytes:
    """Compared in place of the tokens, so that timing gives away not even the length."""
    return hashlib.sha256(token).digest()


def _check_token(headers: Headers, digest: bytes) -> None:
    scheme, _, token = headers.get("authorization", "").partition(" ")
    if (
        not hmac.compare_digest(_digest(token.strip(" ").encode("latin-1")), digest)
        or scheme.lower() != "bearer"
    ):
        raise _Refusal(
            401, "Send the admin token, as Authorization: Bearer TOKEN", {"WWW-Authenticate": "Bearer"}
        )


def _check_local(request: Request) -> None:
    headers = request.headers
    forwarded = any(_FORWARDING_HEADER.search(name.lower().replace("_", "-")) for name in headers)
    direct = request.client and is_loopback(request.client.host) and not forwarded
    # After DNS rebinding, a page's requests come from this machine but still carry the page's host name.
    host = re.sub(r":[0-9]*\Z", "", headers.get("host", "")).removeprefix("[").removesuffix("]")
    if not direct or not is_loopback(host):
        raise _Refusal(
            403, "Without TRIPGATE_ADMIN_TOKEN, only direct requests to a loopback address are served"
        )


def _check_not_a_page(request: Request) -> None:
    headers = request.headers
    if "origin" in headers or headers.get("sec-fetch-site", "none") != "none":
        raise _Refusal(403, "Requests from web pages are not served")
    # No form can send this type, and a script on another site needs a preflight, which is refused above.
    media_type = headers.get("content-type", "").partition(";")[0].strip().lower()
    if request.method == "POST" and media_type != "application/json":
        raise _Refusal(415, "Send JSON, with Content-Type: application/json")


async def _body(request: Request) -> bytes:
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise _Refusal(413, f"A request's body may have at most {MAX_BODY_BYTES:,} bytes")
    return bytes(body)
