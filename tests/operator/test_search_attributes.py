import pytest
from temporalio.client import Client

from tests.support.history import of_type, runs
from tests.support.waiting import until
from tripgate.testing import TemporalServer


@pytest.mark.slow
async def test_nothing_stalls_without_them_and_setup_registers_them(make_rig, cli, monkeypatch):
    async with TemporalServer(search_attributes=False) as server:
        monkeypatch.setenv("TEMPORAL_ADDRESS", server.address)
        rig = make_rig(await Client.connect(server.address))
        worker = await rig.worker()
        await rig.trip(worker)
        assert (await worker.call()).skipped
        assert [record["state"] for record in await until(lambda: cli.json("list", "--tripped"))] == ["open"]
        assert " is closed." in await cli("reset", rig.name, "ask")
        await worker.stop()

        assert (await cli("setup")).startswith("Registered in the namespace 'default': TripgateState")
        assert (await cli("setup")).startswith("Already registered")
        worker = await rig.worker()
        await cli("open", rig.name, "ask")

        async def found():
            query = f"TripgateState = 'open' AND TripgateComponent = '{rig.name}' AND TripgateAction = 'ask'"
            return (await rig.client.count_workflows(query)).count == 1

        await until(found)
        assert not of_type(await runs(rig.client, rig.key.workflow_id), "WORKFLOW_TASK_FAILED")
        await worker.stop()
