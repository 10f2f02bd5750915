from temporalio.client import Client

from tests.conftest import THRIFTY
from tests.support.waiting import until
from tripgate.testing import TemporalServer


async def test_an_alert_waits_for_a_receiver_that_a_restarted_server_has_forgotten(make_rig, tmp_path):
    heard, settings = [], [f"--dynamic-config-value={setting}" for setting in THRIFTY]
    async with TemporalServer(database=tmp_path / "temporal.db", arguments=settings) as server:
        rig = make_rig(await Client.connect(server.address))
        receiving = {"run_circuits": False, "on_alert": lambda event: heard.append(event.state)}
        receiver, runner = await rig.worker(plugin=rig.plugin(**receiving)), await rig.worker()

        async def waiting():
            return (await rig.handle.describe()).raw_description.pending_activities

        async def delivered():
            return heard and not await waiting()

        async def waits_for_the_receiver():
            queues = [each.activity_options.task_queue.name for each in await waiting()]
            return f"{rig.task_queue}.callback" in queues

        await rig.trip(runner)
        await until(delivered)
        await receiver.stop()
        await runner.stop()
        server.process.kill()  # An orderly stop takes seconds.
        await server.stop()
        await server.start()

        runner = await rig.worker()
        await rig.circuits.reset(rig.name, "ask")
        await until(waits_for_the_receiver)
        receiver = await rig.worker(plugin=rig.plugin(**receiving))
        await until(lambda: len(heard) == 2)
        await receiver.stop()
        await runner.stop()
        server.process.kill()
    assert heard == ["open", "closed"]
