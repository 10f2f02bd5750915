import pytest


@pytest.fixture
def pools(rig):
    return rig.pools
