import pytest

from tripgate import Pools


@pytest.fixture
def pools(rig):
    return Pools(rig.client, task_queue=rig.task_queue)
