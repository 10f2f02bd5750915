import pytest


def mainly(way):
    """For a test with `either_rig`: only `make test-all` runs it the other way too."""
    (other,) = {"redis", "temporal-only"} - {way}
    ways = [way, pytest.param(other, marks=pytest.mark.slow)]
    return pytest.mark.parametrize("either_rig", ways, indirect=True)
