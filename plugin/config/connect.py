"""Connecting to the Temporal server that the environment names."""

from __future__ import annotations

import asyncio
import os
from typing import Any

from temporalio.client import Client
from temporalio.envconfig import ClientConfig
from temporalio.service import PayloadLimitsConfig

from tripgate.config.settings import SettingsError, variables_of

DEFAULT_ADDRESS = "localhost:7233"
_CONNECT_SECONDS = 10
_TLS_VALUES = ("true", "1", "yes", "on", "false", "0")
_START_ONE = "Start a server, or set TEMPORAL_ADDRESS."
# The SDK's message is a dump of nested Rust errors.
_CAUSES = {
    "ConnectionRefused": f"connection refused. {_START_ONE}",
    "dns error": f"no such host. {_START_ONE}",
    "Unauthenticated": "it refused the credentials. Check TEMPORAL_API_KEY.",
    "PermissionDenied": "it refused the credentials. Check TEMPORAL_API_KEY and TEMPORAL_NAMESPACE.",
    "InvalidContentType": "it does not speak TLS, which an API key switches on too. Set TEMPORAL_TLS=false.",
    "UnknownIssuer": "its certificate is not trusted. Set TEMPORAL_TLS_SERVER_CA_CERT_PATH.",
    "NotValidForName": "its certificate is for another name. Set TEMPORAL_TLS_SERVER_NAME.",
}


class UnreachableError(ConnectionError):
    """The Temporal server did not answer."""


async def connect(**client_options: Any) -> Client:
    """Connect as `TEMPORAL_*` and Temporal's configuration file say. `client_options` overrule both."""
    configured = _configured()
    plugins = [*configured.pop("plugins", ()), *client_options.pop("plugins", ())]
    # Memos hold state here, and often pass the 2 KB at which the SDK would warn.
    limits = PayloadLimitsConfig(memo_warn_size=0)
    options = {
        "target_host": DEFAULT_ADDRESS,
        "payload_limits": limits,
        **configured,
        **client_options,
        "plugins": plugins,
    }
    try:
        async with asyncio.timeout(_CONNECT_SECONDS):
            return await Client.connect(**options)
    except (RuntimeError, TimeoutError, ValueError) as error:
        address = options["target_host"].rpartition("@")[2]
        cause = _explained(error, tls=bool(options.get("tls")))
        raise UnreachableError(f"Cannot reach Temporal at {address}: {cause}") from error


def _configured() -> dict[str, Any]:
    variables = variables_of("TEMPORAL")
    # Temporal would take "no" and "off" for true.
    if (tls := variables.get("TEMPORAL_TLS")) and tls.value.lower() not in _TLS_VALUES:
        raise SettingsError(f"{tls} accepts true or false")
    # And it would pass over a file that is not there, and connect to the default address.
    if (file := variables.get("TEMPORAL_CONFIG_FILE")) and not os.path.exists(file.value):
        raise SettingsError(f"{file} names a file that does not exist")
    values = {name: variable.value for name, variable in variables.items()}
    try:
        return dict(ClientConfig.load_client_connect_config(override_env_vars=values))
    except (RuntimeError, ValueError, OSError) as error:
        raise SettingsError(f"Cannot read Temporal's configuration: {error}") from error


def _explained(error: Exception, *, tls: bool) -> str:
    if isinstance(error, TimeoutError):
        return f"no answer in {_CONNECT_SECONDS} s. {_START_ONE}"
    text = str(error).removeprefix("Failed client connect: ")
    if known := next((cause for mark, cause in _CAUSES.items() if mark in text), None):
        return known
    if "after connection" in text and "transport::Error" in text:
        wants = (
            "TEMPORAL_TLS_CLIENT_CERT_PATH and TEMPORAL_TLS_CLIENT_KEY_PATH" if tls else "TEMPORAL_TLS=true"
        )
        return f"it hung up. It may need {wants}."
    return f"{text[:300]}. Check TEMPORAL_ADDRESS and the other TEMPORAL_* variables."
