import asyncio
import dataclasses
from contextlib import nullcontext
from urllib.parse import quote

import httpx
import pytest
import uvicorn
from temporalio.client import Client

from tests.door.app import application, identify
from tests.support.waiting import until
from tripgate.door import Door


@dataclasses.dataclass
class Site:
    http: httpx.AsyncClient
    door: Door | None = None

    @classmethod
    async def at(cls, port, stack, door=None):
        http = httpx.AsyncClient(
            base_url=f"http://127.0.0.1:{port}", trust_env=False, verify=False, timeout=30
        )
        return cls(await stack.enter_async_context(http), door)

    async def get(self, agent, path="/", **query):
        return await self.http.get(
            path, params=query, headers={"x-agent": quote(agent), "connection": "close"}
        )

    async def statuses(self, count, agent, path="/", **query):
        return [(await self.get(agent, path, **query)).status_code for _ in range(count)]

    async def until_status(self, agent, status):
        async def look():
            return (response := await self.get(agent)).status_code == status and response

        return await until(look)


@pytest.fixture
def site_at():
    return Site.at


@pytest.fixture
def serve():
    """A door on real uvicorn in this process, with a connection of its own. Its component is the rig's name."""

    async def start(rig, **options):
        defaults = {
            "client": lambda: Client.connect(rig.address),
            "plugin": rig.plugin(),
            "component": rig.name,
        }
        door = Door(application(), identify=identify, **{**defaults, **options})
        server = uvicorn.Server(
            uvicorn.Config(door, host="127.0.0.1", port=0, log_config=None, lifespan="on")
        )
        server.capture_signals = nullcontext
        serving = asyncio.create_task(server.serve())

        async def stop():
            server.should_exit = True
            await serving

        rig.stack.push_async_callback(stop)
        await until(lambda: server.started)
        return await Site.at(server.servers[0].sockets[0].getsockname()[1], rig.stack, door)

    return start
