"""One worker or build that fails opens nothing for the others. Fleets are in tests/twin and tests/simulation."""

import asyncio
import uuid

from temporalio.api.workflowservice.v1 import SetWorkerDeploymentCurrentVersionRequest
from temporalio.client import Client
from temporalio.common import PinnedVersioningOverride, VersioningBehavior, WorkerDeploymentVersion
from temporalio.service import RPCError
from temporalio.worker import Worker, WorkerDeploymentConfig

from tests.support.app import Caller, Request, gated_ask
from tests.support.rig import SANDBOX
from tests.support.waiting import until
from tripgate.testing import Reply, ScriptedModel


async def test_a_stale_key_opens_nothing_and_its_calls_outlast_max_attempts(rig):
    with ScriptedModel(Reply(401, {})) as rejecting:
        healthy = await rig.worker()
        stale = await rig.worker([gated_ask(rejecting.base_url, rig.name)], worker={"identity": "stale@host"})
        await healthy.call()
        assert {result.reason for result in await stale.calls(5)} == {"provider_key_rejected"}

        async def is_left_to_retries():
            assert not (await healthy.call()).degraded
            rejecting.calls.clear()
            await stale.call(attempts=6)
            return len(rejecting.calls) == 6

        await until(is_left_to_retries)
    status = await rig.status()
    assert (status.trips, status.recent_failures[-1].worker) == (0, "stale@host")


async def test_a_canary_with_a_blank_prompt_opens_nothing_for_the_current_build_and_is_named(rig):
    """Both builds are in one process and on one connection, so they even share a replica."""
    client = await Client.connect(rig.address, plugins=[rig.plugin()])
    stable, canary = (WorkerDeploymentVersion(rig.name, build) for build in ("stable", "canary"))

    def worker(version, model):
        return Worker(
            client,
            task_queue=rig.name,
            workflows=[Caller],
            activities=[gated_ask(model.base_url, rig.name)],
            workflow_runner=SANDBOX,
            deployment_config=WorkerDeploymentConfig(version, True, VersioningBehavior.PINNED),
        )

    def call(version=None):
        pin = version and PinnedVersioningOverride(version)
        options = {"id": uuid.uuid4().hex, "task_queue": rig.name, "versioning_override": pin}
        return client.execute_workflow(Caller.run, Request(["hi"]), **options)

    async def accepted(request):
        try:
            return await request()
        except RPCError:  # Temporal has yet to hear of the version.
            return False

    current = SetWorkerDeploymentCurrentVersionRequest(
        namespace=client.namespace, deployment_name=rig.name, build_id="stable"
    )
    with ScriptedModel("") as blank:
        async with worker(stable, rig.model), worker(canary, blank):
            await until(
                lambda: accepted(
                    lambda: client.workflow_service.set_worker_deployment_current_version(current)
                )
            )
            await until(lambda: accepted(lambda: call(canary)))
            for _ in range(3):
                assert not (await call()).degraded
                results = await asyncio.gather(*(call(canary) for _ in range(4)))
                assert {result.reason for result in results} == {"inference_text_output_empty"}
            assert not (await call()).degraded
            status = await rig.until_status(lambda status: status.calls.failed == 13)
    assert status.trips == 0
    assert {failure.build for failure in status.recent_failures} == {f"{rig.name}.canary"}
