"""Real servers, one set for each test process. Tests keep apart by their names and task queues."""

import asyncio
import gc
import os
import uuid
from contextlib import AsyncExitStack, contextmanager

import pytest
import temporalio.worker
from temporalio.client import Client

from tests.support.rig import Rig
from tripgate.operator import commands
from tripgate.testing import ScriptedModel, TemporalServer, ValkeyServer

for variable in list(os.environ):
    if variable.startswith(("TRIPGATE_", "JOELCLAW_", "TEMPORAL_", "OTEL_", "LANGFUSE_", "OPENAI_")):
        del os.environ[variable]
os.environ.setdefault("GOGC", "600")  # Saves a fifth of the Temporal servers' CPU time.
os.environ.setdefault("GOMAXPROCS", "1")  # And this a tenth: idle threads do not spin.
# Python 3.11's import lock is not re-entrant: a finalizer that imports while the workflow sandbox is
# importing fails that import with a KeyError. So garbage is collected between tests only.
gc.disable()
# Or the first worker without a build id would hash every loaded module, of every SDK.
temporalio.worker._worker._default_build_id = "tests"

# Each test opens new task queues, and these save a fifth of the shared server's work on them.
# Tests with servers of their own, such as the chaos run, keep the defaults.
THRIFTY = [
    "matching.numTaskqueueReadPartitions=1",
    "matching.numTaskqueueWritePartitions=1",
    "matching.enableMigration=false",
    'matching.maxTaskqueueIdleTime="30s"',
    "system.forceSearchAttributesCacheRefreshOnRead=false",
]
CLOUD_LIMITS = [
    "limit.memoSize.error=40960",
    "limit.blobSize.error=2097152",
    "frontend.searchAttributesSizeOfValueLimit=2048",
]
PAUSING = "frontend.WorkflowPauseEnabled=true"


def pytest_configure(config):
    config.addinivalue_line(
        "markers", "slow: costly, or needs Chromium or Prometheus; `make test-all` runs it"
    )


def pytest_runtest_logfinish():
    gc.collect(1)  # Young objects only: the SDKs' modules make a full collection slow.


@pytest.fixture(autouse=True)
def patient_operator(monkeypatch):
    """A busy machine is not a missing worker."""
    monkeypatch.setattr(commands, "WORKER_SECONDS", 40)


@contextmanager
def running(server):
    asyncio.run(server.start())
    try:
        yield server
    finally:
        asyncio.run(server.stop())


@pytest.fixture(scope="session")
def temporal():
    settings = [f"--dynamic-config-value={setting}" for setting in (*THRIFTY, *CLOUD_LIMITS, PAUSING)]
    with running(TemporalServer(arguments=["--namespace", "other", *settings])) as server:
        yield server


@pytest.fixture(scope="session")
def valkey():
    with running(ValkeyServer()) as server:
        yield server


@pytest.fixture
async def client(temporal):
    return await Client.connect(temporal.address)


@pytest.fixture
def model():
    with ScriptedModel() as scripted:
        yield scripted


@pytest.fixture
async def make_rig(model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # Away from any .env in the checkout.
    async with AsyncExitStack() as stack:
        yield lambda client, redis_url="": Rig(client, redis_url, model, f"t{uuid.uuid4().hex[:10]}", stack)


@pytest.fixture
def rig(make_rig, client, valkey):
    """For tests that do not depend on how news travels. Redis makes them quicker."""
    return make_rig(client, valkey.url)


@pytest.fixture(params=["redis", "temporal-only"])
def either_rig(request, make_rig, client, valkey):
    return make_rig(client, valkey.url if request.param == "redis" else "")
