import random
import statistics

import pytest

from benchmarks.deciding import ADAPTIVE, Service, services
from tripgate.circuits.adaptive import EXCESS_LIMIT, Adaptive
from tripgate.circuits.machine import Circuit
from tripgate.circuits.policy import Policy


def mean_delay(histories, miss_rate, trials=30):
    return statistics.fmean(
        service.fork().calls_to_trip(miss_rate, 10_000) for service in histories for _ in range(trials)
    )


@pytest.mark.parametrize(("normal", "streak"), [(0.001, 3), (0.0325, 4), (0.1, 6)])
def test_learns_the_normal_rate_and_the_streak_that_it_excuses(normal, streak):
    evidence = services(ADAPTIVE, normal, 30_000, 1)[0].circuit.evidence.cleared()
    assert evidence.normal == pytest.approx(max(normal, 0.015), rel=0.15)
    reasons = [evidence.failed(ADAPTIVE, 0) for _ in range(streak)]
    assert not any(reasons[:-1])
    assert reasons[-1].startswith(f"{streak} failures in a row, where up to")


@pytest.mark.slow
def test_trips_soon_on_a_degraded_model_and_rarely_on_a_healthy_one():
    histories = services(ADAPTIVE, 0.0325, 20_000, 150)
    assert mean_delay(histories, 0.28) <= 28
    assert sum(service.trips_in(0.0325, 40_000) for service in histories) <= 30  # 20 at the target.


@pytest.mark.parametrize("normal", [0.001, 0.0325, 0.1])
def test_a_cold_start_is_patient_with_any_normal_rate(normal):
    assert sum(service.trips_in(normal, 500) for service in services(ADAPTIVE, normal, 0, 1000)) <= 5


def test_a_cold_start_into_an_outage_never_gets_used_to_it():
    assert services(ADAPTIVE, 1, 0, 1)[0].calls_to_trip(1, 100) == 6
    assert mean_delay(services(ADAPTIVE, 0.28, 20_000, 3), 0.28, trials=100) < 140


def test_an_outage_is_not_learned():
    (service,) = services(ADAPTIVE, 0.0325, 20_000, 1)
    before = service.circuit.evidence.normal
    assert service.trips_in(0.28, 20_000) > 600
    assert service.circuit.evidence.normal == pytest.approx(before, rel=0.05)


@pytest.mark.slow
def test_a_slow_decay_is_not_learned():
    (service,) = services(ADAPTIVE, 0.0325, 20_000, 1)
    for step in range(100):
        service.trips_in(0.0325 + 0.25 * step / 100, 5_000)
    assert service.circuit.evidence.normal < 0.06
    service.circuit.reset(service.now, "test")
    assert mean_delay([service], 0.28, trials=300) < 45


def test_an_overruled_alarm_fades_and_teaches_nothing():
    evidence = Adaptive()
    evidence.good(ADAPTIVE, 0, 10_000)
    for _ in range(5_000):
        evidence.failed(ADAPTIVE, 1)
    assert evidence.excess == EXCESS_LIMIT
    evidence.good(ADAPTIVE, 2, 200)
    assert evidence.learned_failures == 0
    assert evidence.failed(ADAPTIVE, 3) is None


def test_a_run_of_good_calls_weighs_what_its_calls_do():
    singly, together = Adaptive(), Adaptive()
    for evidence in (singly, together):
        for _ in range(5):
            evidence.failed(ADAPTIVE, 0)
    for _ in range(7):
        singly.good(ADAPTIVE, 1, 1)
    together.good(ADAPTIVE, 1, 7)
    assert 0 < together.excess == pytest.approx(singly.excess)
    together.good(ADAPTIVE, 2, 10**12)
    assert (together.excess, together.normal) == (0, 0.015)


def test_failures_further_apart_than_the_window_do_not_add_up():
    policy, evidence = Policy.adaptive(window=60), Adaptive()
    assert not any(evidence.failed(policy, 61 * call) for call in range(20))
    assert any(evidence.failed(policy, 2000 + 60 * call) for call in range(6))


def test_a_given_normal_rate_serves_a_noisy_action():
    service = Service(Circuit.new(Policy.adaptive(normal_rate=0.3)), random.Random(1))
    assert service.trips_in(0.3, 30_000) == 0
    assert mean_delay([service], 0.7) < 40


def test_a_lucky_probe_does_not_wipe_the_cooldowns_growth():
    circuit, now, cooldowns = Circuit.new(Policy.adaptive(jitter=0, backoff=2, age_share=0)), 0, []
    for closed_for in (0, 10, 10, 301):
        now += closed_for
        while not (opening := circuit.record(now, circuit.generation, "failed")):
            pass
        cooldowns.append(opening.cooldown)
        now += opening.cooldown
        circuit.advance(now)
        circuit.grant_probe(now, "probe", 1)
        circuit.finish_probe(now, "probe", "good")
    assert cooldowns == [5, 10, 20, 5]


@pytest.mark.parametrize(
    ("policy", "gap", "took", "signature", "cooldown"),
    [
        (Policy.adaptive(jitter=0), 2, 0.05, "empty", 5),
        (Policy.adaptive(jitter=0), 6, 1, "empty", 50),
        (Policy.adaptive(jitter=0), 600, 1, "empty", 60),
        (Policy.adaptive(jitter=0), 20, 20, "empty", 5),  # A loop of calls, with no pause between them.
        (Policy.adaptive(jitter=0), 600, 1, "provider_overloaded", 2),
        (Policy.adaptive(jitter=0, cooldown=5), 600, 1, "empty", 5),
    ],
)
def test_a_quiet_circuit_waits_for_a_few_calls_between_probes_that_are_paid_for(
    policy, gap, took, signature, cooldown
):
    circuit = Circuit.new(policy)
    for number in range(1, 7):
        circuit.record(1000 + number * gap, 0, "failed", signature, took=took)
    assert circuit.cooldown == pytest.approx(cooldown)
