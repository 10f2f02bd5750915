"""Tests of one stack each, which `.ci/stacks` runs in that stack's own environment."""

import ast
import asyncio
import gc
import inspect
import os
import re
import sys
import types
from pathlib import Path

import pytest

from tests.stacks.cloud_models import Endpoint
from tripgate.testing import ScriptedModel, TemporalServer

pytest.register_assert_rewrite("tests.stacks.agent_runs", "tests.stacks.cloud_scenarios")

PAGES = Path(__file__).parents[2] / "docs" / "stacks"
SETTINGS = (
    "TRIPGATE_",
    "JOELCLAW_",
    "TEMPORAL_",
    "OTEL_",
    "LANGFUSE_",
    "LANGSMITH_",
    "LANGCHAIN_",
    "LOGFIRE_",
)
PROVIDERS = ("OPENAI_", "ANTHROPIC_", "GOOGLE_", "GEMINI_", "AWS_", "LITELLM_")
# Left alone, these libraries call their makers or a cloud's metadata address.
OFFLINE = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "LANGSMITH_TRACING": "false",
    "LITELLM_LOCAL_MODEL_COST_MAP": "True",
    "LOGFIRE_SEND_TO_LOGFIRE": "false",
    "NO_GCE_CHECK": "true",
    "OPENAI_AGENTS_DISABLE_TRACING": "true",
}

if os.environ.get("STACK_TESTS"):
    for variable in list(os.environ):
        if variable.startswith(SETTINGS + PROVIDERS):
            del os.environ[variable]
    os.environ.update(OFFLINE)
    gc.disable()  # For the reason given in tests/conftest.py.
else:
    collect_ignore_glob = ["test_*.py"]


def pytest_runtest_logfinish():
    gc.collect(1)


@pytest.fixture(scope="session")
def temporal():
    server = TemporalServer()
    asyncio.run(server.start())
    yield server
    asyncio.run(server.stop())


@pytest.fixture(autouse=True)
def model(monkeypatch, tmp_path):
    """Every OpenAI client that a test makes talks to this."""
    monkeypatch.chdir(tmp_path)  # Away from any .env in the checkout.
    with ScriptedModel() as scripted:
        monkeypatch.setenv("OPENAI_BASE_URL", scripted.base_url)
        monkeypatch.setenv("OPENAI_API_BASE", scripted.base_url)
        monkeypatch.setenv("OPENAI_API_KEY", "scripted")
        yield scripted


@pytest.fixture
def endpoint(model, monkeypatch):
    """Every provider's client that a test makes talks to this, and not to `model`."""
    with Endpoint() as scripted:
        for name in ("OPENAI_BASE_URL", "OPENAI_API_BASE", "GOOGLE_GEMINI_BASE_URL", "AWS_ENDPOINT_URL"):
            monkeypatch.setenv(name, scripted.url)
        for name in ("GOOGLE_API_KEY", "AWS_ACCESS_KEY_ID", "AWS_SECRET_ACCESS_KEY"):
            monkeypatch.setenv(name, "scripted")
        monkeypatch.setenv("AWS_DEFAULT_REGION", "us-east-1")
        yield scripted


@pytest.fixture
def recipe(temporal, monkeypatch):
    """`await recipe(NAME)` runs the Python blocks of docs/stacks/NAME.md as one module, and returns it."""

    async def run(name, **given):
        blocks = re.findall(r"^```python\n(.*?)^```", (PAGES / f"{name}.md").read_text(), re.M | re.S)
        source = "\n".join(blocks).replace("localhost:7233", temporal.address)
        module = types.ModuleType(f"recipe_{name.replace('-', '_')}")
        vars(module).update(given)
        monkeypatch.setitem(sys.modules, module.__name__, module)
        running = eval(compile(source, f"{name}.md", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), vars(module))
        if inspect.isawaitable(running):
            await running
        return module

    return run
