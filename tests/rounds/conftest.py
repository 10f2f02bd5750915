import pytest

from tests.rounds.arena import Arena


@pytest.fixture
def arena(rig):
    arena = Arena(rig)
    yield arena
    arena.script.release()
