"""A model of Redis, behind the methods of redis-py's client."""

import asyncio
from collections import defaultdict, deque

from redis import exceptions


class Redis:
    """With several nodes it is a cluster: a message reaches every node, but a count covers only one."""

    def __init__(self, scheduler, name, nodes=1):
        self.scheduler, self.name, self.nodes = scheduler, name, nodes
        self.subscribers = defaultdict(dict)
        self.keys = {}
        self.state = "up"  # Or down, or frozen.
        self.unreachable_from = set()
        self.starts = 1
        self._clients = 0

    def connect(self, loop):
        self._clients += 1
        return Client(self, loop, self._clients % self.nodes)

    def become(self, state):
        if state == "down":
            self.starts += 1
            self.disconnect()
        self.state = state

    def disconnect(self, loop=None):
        for subscription in [each for subscribers in self.subscribers.values() for each in subscribers]:
            if loop in (None, subscription.client.loop):
                subscription.drop()

    def latency(self):
        return 0.0002 + self.scheduler.random.expovariate(1 / 0.0005)


class Client:
    def __init__(self, server, loop, node):
        self.server, self.loop, self.node = server, loop, node

    async def reach(self):
        await asyncio.sleep(self.server.latency())
        while self.server.state == "frozen":
            await asyncio.sleep(0.2)
        if self.server.state == "down" or self.loop.name in self.server.unreachable_from:
            raise exceptions.ConnectionError("connection refused")

    def pubsub(self):
        return Subscription(self)

    def pipeline(self, transaction=True):
        return Pipeline(self)

    async def publish(self, channel, data):
        await self.reach()
        for subscription in self.server.subscribers[channel]:
            subscription.push("message", channel, data)
        return await self._answer(self._count(channel))

    async def pubsub_numsub(self, *channels):
        await self.reach()
        return await self._answer([(channel.encode(), self._count(channel)) for channel in channels])

    async def info(self, *sections):
        await self.reach()
        server = self.server
        mode = "cluster" if server.nodes > 1 else "standalone"
        return await self._answer(
            {"run_id": f"{server.name}-{self.node}-{server.starts}", "redis_mode": mode}
        )

    async def set(self, key, value, ex=None):
        await self.reach()
        self.server.keys[key] = value
        return True

    async def aclose(self):
        pass

    def _count(self, channel):
        return sum(each.client.node == self.node for each in self.server.subscribers[channel])

    async def _answer(self, value):
        await asyncio.sleep(self.server.latency())
        return value


class Pipeline:
    def __init__(self, client):
        self._client, self._commands = client, []

    def __getattr__(self, name):
        method = getattr(self._client, name)
        return lambda *args, **options: self._commands.append((method, args, options)) or self

    async def execute(self):
        return [await method(*args, **options) for method, args, options in self._commands]


class Subscription:
    """Messages arrive in the order in which they were sent, as on one connection."""

    def __init__(self, client):
        self.client, self._server = client, client.server
        self._channels, self._messages, self._waiter = [], deque(), None
        self._last_at, self._dropped = 0.0, False

    async def __aenter__(self):
        return self

    async def __aexit__(self, *error):
        self.drop()

    async def subscribe(self, *channels):
        await self.client.reach()
        for channel in channels:
            self._channels.append(channel)
            self._server.subscribers[channel][self] = None
            self.push("subscribe", channel, len(self._channels))

    async def ping(self):
        if self._server.state == "up":
            self.push("pong", None, b"")

    async def get_message(self, timeout=0.0):
        if not self._messages and not self._dropped:
            self._waiter = self.client.loop.create_future()
            timer = self.client.loop.call_later(timeout, self._wake)
            try:
                await self._waiter
            finally:
                timer.cancel()
        if self._dropped:
            raise exceptions.ConnectionError("connection closed")
        return self._messages.popleft() if self._messages else None

    def push(self, kind, channel, data):
        scheduler = self._server.scheduler
        self._last_at = max(self._last_at, scheduler.now + self._server.latency())
        data = data.encode() if isinstance(data, str) else data
        message = {"type": kind, "pattern": None, "channel": channel and channel.encode(), "data": data}
        scheduler.outside.call_at(self._last_at, self._receive, message)

    def drop(self):
        for channel in self._channels:
            self._server.subscribers[channel].pop(self, None)
        self._dropped = True
        self._wake()

    def _receive(self, message):
        self._messages.append(message)
        self._wake()

    def _wake(self):
        if self._waiter and not self._waiter.done():
            self._waiter.set_result(None)
