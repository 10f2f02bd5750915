import pytest

from tripgate import Backstop, Executor, Pool
from tripgate.circuits.machine import Circuit
from tripgate.circuits.status_wording import policy_in_words
from tripgate.routing.pool import DEFAULT_POLICY

ONE = [Executor("a")]


async def async_filter(executor):
    return False


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Pool([]), "needs 1 to 2,000 executors"),
        (lambda: Pool(["a"]), r"as in Executor\('a'\)"),
        (lambda: Pool(ONE * 2), "2 executors named 'a'"),
        (lambda: Pool(Executor(f"{n:0400}") for n in range(300)), "100,000 bytes in all"),
        (lambda: Pool(ONE, tries=0), "tries must be from 1"),
        (lambda: Pool(ONE, all_excluded="wait"), "all_excluded must be"),
        (lambda: Pool(ONE, epoch=0.01), "epoch must be at least 1 second"),
        (lambda: Pool(ONE, policy="adaptive"), "policy must be a Policy"),
        (lambda: Pool(ONE, backstop=False), "backstop must be a Backstop or None"),
        (lambda: Pool(ONE, filters=["eu"]), "must be a function"),
        (lambda: Pool(ONE, filters=lambda executor: True), "must be a list"),
        (lambda: Pool(ONE, filters=[async_filter]), "cannot be async"),
        (lambda: Executor("a", 0), "stake must be more than 0"),
        (lambda: Executor("a", tier="backup"), "tier must be a whole number"),
        (lambda: Executor("a", meta="eu"), "meta must be a dict"),
        (lambda: Backstop(0.2, 0.1), "0 < good < bad < 1"),
        (lambda: Backstop("10%"), "good must be a number"),
    ],
)
def test_a_mistake_is_refused_where_it_is_written(declare, message):
    with pytest.raises((TypeError, ValueError), match=message):
        declare()


def test_the_default_doubles_five_minutes_up_to_fifty_and_restores_with_clean_counts():
    circuit, now, cooldowns = Circuit.new(DEFAULT_POLICY), 0, []
    assert [bool(circuit.record(0, 0, outcome)) for outcome in ("good", "failed", "good", "failed")][-1]
    for outcome in ["failed"] * 5 + ["good"]:
        cooldowns.append(circuit.cooldown / 60)
        circuit.advance(now := now + circuit.cooldown)
        assert [circuit.grant_probe(now, probe, 1) for probe in "xy"] == [True, False]
        circuit.finish_probe(now, "x", outcome)
    assert cooldowns == [5, 10, 20, 40, 50, 50]
    trips = [circuit.record(now, circuit.generation, "failed") for _ in range(4)]
    assert [trip and trip.cooldown for trip in trips] == [None, None, None, 300]
    assert "over 25% of the last 4 to 20 calls" in policy_in_words(DEFAULT_POLICY)
