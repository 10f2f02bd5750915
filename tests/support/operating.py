import re

import httpx

from tests.support.waiting import until
from tripgate import Backstop, Executor, Policy, Pool
from tripgate.http import admin_app

HOSTILE_NAMES = [
    "x' OR WorkflowId != '",
    'say "hi" \\ 100%_',
    "a/b:c?d#e",
    "[red]markup[/red] :smile:",
    "\x1b[2J\nsecond line\u202e",
    "`` <img src=x> [link](/elsewhere) **bold**",
    "--help",
    "長" * 500,
]


def cells(line):
    return re.split(r" {2,}", line.strip())


def facts(output):
    return dict(cells(line) for line in output.splitlines() if line.startswith("  "))


def table(output, first_title):
    """The rows under the header that starts with this title, as dictionaries."""
    header, *rows = output[output.index(first_title) :].partition("\n\n")[0].splitlines()
    return [dict(zip(cells(header), cells(row), strict=False)) for row in rows]


async def pool_with_one_deactivated(rig, pools):
    """The backstop takes out `bad`, whose own circuit never opens."""
    rig.model.answer = lambda executor: "" if executor == "bad" else "Fine."
    backstop = Backstop(threshold=0.5, grace=0)
    pool = Pool([Executor("bad"), Executor("good", tier=1)], policy=Policy(10**6), backstop=backstop)
    worker = await rig.worker(pool=pool)

    async def deactivated():
        await worker.call()
        bad = (await pools.get(rig.name, "ask")).executors.get("bad")
        return bad and bad.state == "deactivated"

    await until(deactivated)
    return worker


async def called_pool(rig, pools, *names):
    worker = await rig.worker(pool=Pool(map(Executor, names)))
    await worker.call()

    async def declared():
        return (await pools.get(rig.name, "ask")).declared

    await until(declared)
    return worker


def api_client(rig, *, token=None, peer="127.0.0.1"):
    """Calls the admin API in this process, with no socket between. `peer` is where requests seem to come from."""
    app = admin_app(rig.client, token=token, task_queue=rig.task_queue)
    transport = httpx.ASGITransport(app, client=(peer, 1))
    return httpx.AsyncClient(transport=transport, base_url="http://127.0.0.1/v1/admin")
