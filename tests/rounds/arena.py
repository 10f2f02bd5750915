"""Executors that behave as their names say, behind one scripted model, and rounds over them."""

import asyncio
import json
import re
import threading
from collections import Counter

from temporalio.client import Client

from tests.support.app import ask_model
from tests.support.waiting import until
from tripgate import Executor, Pool
from tripgate.rounds import Rounds, Rules, Task
from tripgate.routing.rounds.protocol import scoreboard_id
from tripgate.testing import Reply

HONEST = ["honest-1", "honest-2", "honest-3"]


def sums(wanted):
    return [
        Task(f"Add {n} and 100", type=kind, expect="json", exact=["sum"])
        for kind, count in wanted.items()
        for n in range(count)
    ]


def caller(base_url):
    async def call(assignment):
        return await ask_model(base_url, f"{assignment.executor.name} {assignment.role}\n{assignment.prompt}")

    return call


def make_rounds(client, component, base_url, task_queue, names, rules, **options):
    options = {"fetch": sums, "call": caller(base_url), "reference": Executor("honest-reference"), **options}
    rules = Rules(**{"tasks": 2, "deadline": 20, "publish_every": 1, **rules})
    pool = Pool(map(Executor, names))
    return Rounds(client, component, "ask", pool=pool, rules=rules, task_queue=task_queue, **options)


class Script:
    """Calls in a role that is `held` wait until `release`."""

    def __init__(self):
        self.held, self._released = set(), threading.Event()

    def release(self):
        self.held = set()
        self._released.set()

    def __call__(self, prompt):
        if "\n" not in prompt:
            return f"from {prompt}"  # Ordinary gated traffic.
        name, role = prompt.splitlines()[0].rsplit(" ", 1)
        if role in self.held or name.startswith("slow"):
            self._released.wait(60)
        kind, total = name.split("-")[0], sum(map(int, re.findall(r"\d+", prompt.splitlines()[1])))
        probe = re.search(r'"probe": "(\w+)"', prompt)[1]
        if kind == "dead":
            return Reply(503, {})
        answers = {
            "wrong": {"sum": total + 1, "probe": probe},
            "ring": {"sum": total + 2, "probe": probe},
            "cached": {"sum": total, "probe": "0123456789abcdef"},
            "sloppy": {"total": total, "probe": probe},
        }
        return json.dumps(answers.get(kind, {"sum": total, "probe": probe}))


class Arena:
    def __init__(self, rig):
        self.rig, self.script = rig, Script()
        self.pools = rig.pools
        self.scoreboard = rig.client.get_workflow_handle(scoreboard_id(rig.key))
        rig.model.answer = self.script

    async def open(self, names):
        """An application's worker, whose gate has used the pool."""
        self.names = names
        self.app = await self.rig.worker(pool=Pool(map(Executor, names)))
        await self.app.call()
        await until(self.reputations)

    async def rounds(self, rules=None, *, client=None, serve=True, **options):
        rig = self.rig
        client = client or await Client.connect(rig.address, namespace=rig.client.namespace)
        self.current = make_rounds(
            client, rig.name, rig.model.base_url, rig.task_queue, self.names, rules or {}, **options
        )
        return await rig.stack.enter_async_context(self.current) if serve else self.current

    async def start(self, names, rules=None, **options):
        await self.open(names)
        return await self.rounds(rules, **options)

    async def until_standings(self, holds):
        async def look():
            return holds(standings := await self.current.standings()) and standings

        return await until(look, 60)

    async def settled(self):
        """The standings, once the pool has obeyed all that they ordered."""
        standings = await self.until_standings(lambda standings: standings.settled)
        await self.pools.new_epoch(self.rig.name, "ask")  # The pool obeys in order.
        return standings

    async def reputations(self):
        status = await self.pools.get(self.rig.name, "ask")
        return {name: executor.reputation for name, executor in status.executors.items()}

    async def set_reputations(self, reputations):
        for name, reputation in reputations.items():
            await self.pools.set_reputation(self.rig.name, "ask", name, reputation)

    def calls(self, role):
        firsts = [call.prompt.splitlines()[0].rsplit(" ", 1) for call in self.rig.model.calls]
        return Counter(first[0] for first in firsts if first[1:] == [role])

    async def until_continued_as_new(self):
        first = (await self.scoreboard.describe()).run_id
        async with asyncio.timeout(60):
            while (await self.scoreboard.describe()).run_id == first:
                await asyncio.gather(*(self.scoreboard.signal("pardon", "nobody") for _ in range(20)))
