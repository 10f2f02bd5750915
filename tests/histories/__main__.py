"""Records this version's histories, once: `python -m tests.histories`. Those of a release are never changed."""

import asyncio
import gzip
import json
import sys
from collections import Counter
from importlib.metadata import version
from pathlib import Path
from unittest.mock import patch

from temporalio.client import Client

from tests.histories import scenarios
from tests.rounds import record as rounds
from tripgate.testing import ScriptedModel, TemporalServer, ValkeyServer

FOLDER = Path(__file__).parent / version("tripgate")


def without_machine(fields):
    return {
        name: value for name, value in fields.items() if name not in ("identity", "stackTrace", "normalName")
    }


async def main():
    async with TemporalServer() as temporal, ValkeyServer() as valkey:
        client = await Client.connect(temporal.address)
        with ScriptedModel() as model:
            recorded = [each async for each in scenarios.record(client, model, valkey.url)]
            recorded += [("rounds", history) for history in await rounds.record(client, model)]
    FOLDER.mkdir()
    numbers = Counter()
    for name, history in recorded:
        numbers[name] += 1
        stored = {
            "id": history.workflow_id,
            "history": json.loads(history.to_json(), object_hook=without_machine),
        }
        path = FOLDER / f"{name}-{numbers[name]}.json.gz"
        path.write_bytes(gzip.compress(json.dumps(stored).encode(), mtime=0))
    print(f"Recorded {len(recorded)} histories")


if FOLDER.exists():
    sys.exit(f"{FOLDER.name} is recorded already. Raise the version in pyproject.toml to record another.")
with patch("socket.gethostname", return_value="worker"):  # Payloads name the workers.
    asyncio.run(main())
