"""A client for Temporal's codec server protocol, which the UI and the `temporal` command also speak."""

from __future__ import annotations

from collections.abc import Sequence
from urllib.parse import urlsplit

import httpx
from google.protobuf import json_format
from temporalio.api.common.v1 import Payload, Payloads
from temporalio.converter import PayloadCodec

from tripgate.operator.errors import CodecEndpointError

_SECONDS = 10


class CodecEndpoint(PayloadCodec):
    """It only decodes. `{namespace}` in the URL stands for the namespace, as it does for `temporal`."""

    def __init__(self, url: str, namespace: str, authorization: str | None = None) -> None:
        url = url.replace("{namespace}", namespace)
        if urlsplit(url).scheme not in ("http", "https") or not urlsplit(url).hostname:
            raise ValueError("--codec-endpoint must be an http:// or https:// URL")
        self._url = f"{url.rstrip('/')}/decode"
        headers = {"X-Namespace": namespace, "Content-Type": "application/json"}
        self._http = httpx.AsyncClient(
            headers=headers | ({"Authorization": authorization} if authorization else {}),
            timeout=_SECONDS,
            limits=httpx.Limits(max_keepalive_connections=0),  # So it needs no closing.
        )

    async def encode(self, payloads: Sequence[Payload]) -> list[Payload]:
        raise NotImplementedError("Tripgate writes nothing through a codec server")

    async def decode(self, payloads: Sequence[Payload]) -> list[Payload]:
        try:
            response = await self._http.post(
                self._url, content=json_format.MessageToJson(Payloads(payloads=payloads))
            )
        except httpx.HTTPError as error:
            raise CodecEndpointError(
                f"The codec endpoint could not be reached ({type(error).__name__})"
            ) from None
        if response.status_code in (401, 403, 404, 405):
            raise CodecEndpointError(
                f"The codec endpoint answered {response.status_code}. Check --codec-endpoint and --codec-auth"
            )
        return list(json_format.Parse(response.raise_for_status().content, Payloads()).payloads)
