import os
from pathlib import Path

import pytest

from tests.support.gateway import gateway
from tripgate.config.connect import UnreachableError, connect
from tripgate.config.settings import SettingsError
from tripgate.standalone.servers import free_port


async def test_the_environment_outranks_dot_env_and_that_outranks_a_profile(temporal):
    Path("temporal.toml").write_text(f'[profile.work]\naddress = "{temporal.address}"\nnamespace = "profile"')
    os.environ["TEMPORAL_PROFILE"] = "work"
    assert (await connect()).namespace == "profile"
    Path(".env").write_text("TEMPORAL_NAMESPACE=file\r\n", encoding="utf-16")
    assert (await connect()).namespace == "file"
    os.environ["TEMPORAL_NAMESPACE"] = "shell"
    assert (await connect()).namespace == "shell"


async def test_the_blanks_of_a_template_do_not_switch_tls_on(temporal):
    Path(".env").write_text(f"TEMPORAL_ADDRESS={temporal.address}\nTEMPORAL_API_KEY=\nTEMPORAL_TLS=\n")
    os.environ.update(TEMPORAL_NAMESPACE="", TEMPORAL_TLS_CLIENT_CERT_PATH="")
    client = await connect()
    assert (await client.count_workflows("WorkflowType = 'Unheard of'")).count == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("TEMPORAL_NAMESPACE: other", "TEMPORAL_NAMESPACE in .env, line 2 cannot be read"),
        ("TEMPORAL_TLS=off", "TEMPORAL_TLS in .env, line 2 accepts true or false"),
        ("TEMPORAL_CONFIG_FILE=missing.toml", "TEMPORAL_CONFIG_FILE in .env, line 2 names a file"),
        ("TEMPORAL_PROFILE=missing", "Profile 'missing' not found"),
        ("TEMPORAL_TLS_CLIENT_CERT_PATH=missing.pem", "missing.pem"),
    ],
)
async def test_a_wrong_variable_is_named(temporal, line, message):
    if "CONFIG_FILE" in line:
        del os.environ["TEMPORAL_CONFIG_FILE"]
    Path(".env").write_text(f"TEMPORAL_ADDRESS={temporal.address}\n{line}")
    with pytest.raises(SettingsError, match=message):
        await connect()


async def test_no_server():
    address = os.environ["TEMPORAL_ADDRESS"] = f"127.0.0.1:{free_port()}"
    with pytest.raises(UnreachableError, match=f"at {address}: connection refused. Start a server"):
        await connect()


async def test_tls_to_a_server_without_it(temporal):
    os.environ.update(TEMPORAL_ADDRESS=temporal.address, TEMPORAL_API_KEY="key")
    with pytest.raises(UnreachableError, match="TEMPORAL_TLS=false"):
        await connect()


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"TEMPORAL_API_KEY": "wrong-secret"}, "Check TEMPORAL_API_KEY"),
        ({"TEMPORAL_TLS_SERVER_CA_CERT_PATH": ""}, "TEMPORAL_TLS_SERVER_CA_CERT_PATH"),
        ({"TEMPORAL_TLS": "false"}, "TEMPORAL_TLS=true"),
        ({"TEMPORAL_TLS_SERVER_NAME": "other.test"}, "TEMPORAL_TLS_SERVER_NAME"),
        (
            {"TEMPORAL_TLS_CLIENT_CERT_PATH": "", "TEMPORAL_TLS_CLIENT_KEY_PATH": ""},
            "TEMPORAL_TLS_CLIENT_CERT",
        ),
    ],
)
async def test_wrong_credentials_are_told_apart(temporal, tmp_path, change, message):
    async with gateway(temporal.address, tmp_path, "secret") as variables:
        os.environ.update({**variables, **change})
        with pytest.raises(UnreachableError, match=message) as refusal:
            await connect()
    assert "secret" not in str(refusal.value)
