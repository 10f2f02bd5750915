"""What the timed benchmarks share: real servers, and a way to call a gate without Temporal's own latency."""

import asyncio
import dataclasses
import itertools
import time
import uuid
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Iterator, Sequence
from contextlib import asynccontextmanager, contextmanager
from datetime import timedelta
from typing import Any, TypeVar

from temporalio.client import Client
from temporalio.exceptions import ApplicationError
from temporalio.testing import ActivityEnvironment
from temporalio.worker import ActivityInboundInterceptor, ExecuteActivityInput

from tripgate import Policy, TripgatePlugin, gate
from tripgate.activities.gate.interceptor import GateInterceptor
from tripgate.activities.gate.worker_facts import WorkerFacts
from tripgate.circuits.sync.protocol import DEFAULT_TASK_QUEUE
from tripgate.config.connect import connect
from tripgate.host import hosted
from tripgate.testing import TemporalServer, ValkeyServer

T = TypeVar("T")

ANSWER = "A short ordinary answer."
BLANK = ""
BAD_REQUEST = "bad request"  # A neutral outcome.
FALLBACK = "fallback"


@dataclasses.dataclass(frozen=True)
class Servers:
    address: str
    redis_url: str

    def without_redis(self) -> "Servers":
        return Servers(self.address, "")


@asynccontextmanager
async def servers() -> AsyncIterator[Servers]:
    async with TemporalServer() as temporal, ValkeyServer() as valkey:
        yield Servers(temporal.address, valkey.url)


async def model(action: str, reply: str) -> str:
    if reply == BAD_REQUEST:
        raise ApplicationError(BAD_REQUEST)
    return reply


def gated(policy: Policy | None = None, action: str | None = None) -> Callable[[str, str], Awaitable[str]]:
    """`model` behind a gate. Without `action`, the first argument names the circuit."""
    return gate("bench", action or (lambda action, reply: action), fallback=fall_back, policy=policy)(model)


async def fall_back(action: str, reply: str) -> str:
    return FALLBACK


class Invoke(ActivityInboundInterceptor):
    """The end of a worker's chain of interceptors."""

    def __init__(self) -> None:
        pass

    async def execute_activity(self, input: ExecuteActivityInput) -> Any:
        return await input.fn(*input.args)


class Caller:
    """A worker's gate, entered as Temporal's activity worker enters it. Use it inside `run`."""

    def __init__(self, client: Client, interceptor: GateInterceptor) -> None:
        self.client = client
        self.interceptor = interceptor
        self._environment = ActivityEnvironment()
        self._environment.info = dataclasses.replace(
            self._environment.info,
            workflow_run_id=uuid.uuid4().hex,
            start_to_close_timeout=timedelta(minutes=1),
            schedule_to_close_timeout=None,
        )
        self._ids = itertools.count()
        self._failed = False

    async def run(self, work: Callable[..., Awaitable[T]], *arguments: object) -> T:
        return await self._environment.run(work, *arguments)

    def call(self, function: Callable[..., Any], action: str, reply: str) -> Awaitable[Any]:
        if reply == BLANK or self._failed:  # Each failure is another workflow's, or they would count once.
            self._failed, number = reply == BLANK, str(next(self._ids))
            info = self._environment.info
            self._environment.info = dataclasses.replace(info, activity_id=number, workflow_id=number)
        input = ExecuteActivityInput(function, (action, reply), None, {})
        return self.interceptor.intercept_activity(Invoke()).execute_activity(input)


@asynccontextmanager
async def worker(
    at: Servers, *, run_circuits: bool = True, request_budget: int | None = None
) -> AsyncIterator[Caller]:
    client = await connect(target_host=at.address)
    plugin = TripgatePlugin(
        redis_url=at.redis_url,
        run_circuits=run_circuits,
        task_queue=DEFAULT_TASK_QUEUE,
        request_budget=request_budget,
    )
    interceptor = GateInterceptor(plugin, None, WorkerFacts.named("bench"))
    async with hosted(client, plugin.options) as interceptor.runtime:
        yield Caller(client, interceptor)


@contextmanager
def counting_requests(client: Client) -> Iterator[list[float]]:
    """The time of each request that the client makes meanwhile."""
    service: Any = client.service_client
    send, sent = service._rpc_call, list[float]()

    def counting(*arguments: object, **options: object) -> object:
        sent.append(time.monotonic())
        return send(*arguments, **options)

    service._rpc_call = counting
    try:
        yield sent
    finally:
        service._rpc_call = send


async def at_rate(per_second: float, seconds: float, call: Callable[[], Awaitable[object]]) -> None:
    """Make a fixed number of calls, catching up after any delay."""
    loop = asyncio.get_running_loop()
    began = loop.time()
    for number in range(int(per_second * seconds)):
        if (early := began + number / per_second - loop.time()) > 0:
            await asyncio.sleep(early)
        await call()


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    for first, *rest in cells:
        print("   ".join([first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]), flush=True)
