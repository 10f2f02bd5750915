import pytest

from benchmarks.pools import REMEMBERING, SETUPS, UNIFORM, Network, Simulation


@pytest.mark.slow
def test_a_small_network_loses_most_of_its_excess_misses():
    network = Network(calls=120_000, executors=40)
    uniform, pooled = (Simulation(network, SETUPS[name]).run() for name in (UNIFORM, REMEMBERING))
    assert uniform.excess.total() > 200
    assert pooled.removed(uniform) > 0.8
    assert (pooled.wrong_deactivations, 0 < pooled.healthy_time_out < 0.01) == (0, True)
