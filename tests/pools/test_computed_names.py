"""A pool for each tenant."""

from temporalio import activity

from tests.support.waiting import until
from tripgate import Executor, Pool, current_executor, fallbacks, gate
from tripgate.activities.fleet import connection
from tripgate.host import hosted
from tripgate.routing.protocol import pool_id


def asking(component, dead):
    pool = Pool([Executor("main"), Executor("spare", tier=1)])

    @activity.defn
    @gate(component, lambda tenant: tenant, fallback=fallbacks.raw_input(), pool=pool)
    async def ask(tenant: str) -> str:
        return "" if (tenant, current_executor().name) in dead else "Fine."

    return ask


async def test_only_a_name_that_has_a_miss_gets_a_workflow(rig):
    worker = await rig.worker([asking(rig.name, {("unlucky", "main")})])
    assert [(await worker.call(tenant)).executor for tenant in ("lucky", "unlucky")] == ["main", "spare"]
    await worker.stop()  # It reports all that it means to.
    gateway = connection.TemporalGateway(rig.client, rig.task_queue)
    assert await gateway.live_run(pool_id(rig.name, "lucky")) is None
    assert await gateway.live_run(pool_id(rig.name, "unlucky"))


async def test_a_worker_that_has_no_miss_reports_its_good_calls_once_another_has_one(rig):
    healthy = await rig.worker([asking(rig.name, set())])
    await healthy.call("tenant")
    await (await rig.worker([asking(rig.name, {("tenant", "main")})])).call("tenant")

    async def is_counted():
        await healthy.call("tenant")
        main = (await rig.pools.get(rig.name, "tenant")).executors.get("main")
        return main and main.good

    await until(is_counted)


async def test_an_idle_name_is_forgotten_and_its_excluded_executor_stays_out(rig, monkeypatch):
    plugin = rig.plugin()
    worker = await rig.worker([asking(rig.name, {("unlucky", "main")})], plugin=plugin)

    async def is_out():
        await worker.call("unlucky")
        return (await rig.circuits.get(rig.name, "unlucky", executor="main")).state == "open"

    await until(is_out)
    await worker.call("lucky")
    monkeypatch.setattr(connection, "_IDLE_SECONDS", 0)
    async with hosted(worker.client, plugin.options) as registry:
        fleet = registry.fleet
        await until(lambda: fleet._sweep(keep=100) or not any("/lucky" in each for each in fleet.followers))
        assert pool_id(rig.name, "unlucky") in fleet.followers
        await until(lambda: fleet._sweep(keep=0) or not fleet.followers)
    failed = (await rig.circuits.get(rig.name, "unlucky", executor="main")).calls.failed
    assert [(await worker.call(tenant)).executor for tenant in ("lucky", "unlucky")] == ["main", "spare"]
    await worker.stop()
    assert (await rig.circuits.get(rig.name, "unlucky", executor="main")).calls.failed == failed
