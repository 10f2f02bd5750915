"""When a request that has failed may probe, and how fast waiters come back."""

import heapq
import random

import pytest

from tripgate import Policy
from tripgate.circuits.slow_start import SlowStart
from tripgate.circuits.suspects import HalfOpen, Standing, SuspectProbes


def spell(age, cooldown=1800, generation=7):
    return HalfOpen(generation, age, cooldown, Policy())


def suspect(signature="inference_text_output_empty"):
    request = Standing()
    request.fail(0, signature)
    return request


@pytest.mark.parametrize(
    ("signature", "is_suspect"),
    [
        ("provider_server_error", True),
        ("activity_timed_out", True),
        ("provider_rate_limited", False),
        ("provider_overloaded", False),
        ("provider_unreachable", False),
    ],
)
def test_only_a_failure_that_may_be_its_own_makes_a_request_suspect(signature, is_suspect):
    request = suspect(signature)
    assert (request.failed_before(0), request.failed_before(1)) == (False, is_suspect)


@pytest.mark.parametrize(("cooldown", "yields_for"), [(6, 6), (1800, 30)])
def test_a_suspect_leaves_the_probe_alone_at_first(cooldown, yields_for):
    probes = SuspectProbes()
    assert probes.wait_of(100, suspect(), spell(yields_for - 0.5, cooldown)) == 0.5
    assert probes.wait_of(100, suspect(), spell(yields_for, cooldown)) == 0


def test_after_a_failed_probe_suspects_wait_a_cooldown_and_the_one_that_failed_longer():
    probes, failed = SuspectProbes(failed_at=30), suspect()
    failed.fail_probe(30, 7)
    assert probes.wait_of(1829, suspect(), spell(1829)) == 1
    assert probes.wait_of(1830, suspect(), spell(1830)) == 0
    assert probes.wait_of(1830, failed, spell(1830)) == 900


def test_a_request_that_hung_holds_the_probe_briefly_until_a_suspect_is_answered():
    hung = suspect("activity_timed_out")
    assert SuspectProbes().lease_for(hung, spell(30), 60) == 1
    assert SuspectProbes().lease_for(suspect(), spell(30), 60) == 60
    assert SuspectProbes(answered_in=7).lease_for(hung, spell(30), 60) == 60


def test_failed_probes_are_hopeless_only_after_hours_in_which_no_fresh_request_failed():
    request = suspect()
    for _ in range(4):
        assert not spell(86400).is_hopeless(request)
        request.fail_probe(0, 7)
    assert spell(3 * 3600, cooldown=2).is_hopeless(request)
    assert not spell(3600, cooldown=2).is_hopeless(request)
    request.fail_probe(0, 8)
    assert not spell(86400, generation=8).is_hopeless(request)


def drain(waiters, limit, workers, takes):
    """Returns the seconds until all are answered, the rate limits met, and the wake-ups."""
    luck, paces = random.Random(1), [SlowStart(workers) for _ in range(workers)]
    events = [(luck.random(), "wake", 0) for _ in range(waiters)]
    heapq.heapify(events)
    served, limited, wakes = [], 0, 0
    while events:
        now, kind, number = heapq.heappop(events)
        if kind == "answer":
            paces[number].answered(now)
            continue
        wakes, worker = wakes + 1, luck.randrange(workers)
        if wait := paces[worker].wait_of(now, number):
            heapq.heappush(events, (now + wait + luck.uniform(0, max(1, wait / 10)), "wake", number + 1))
        elif len(served) >= limit and served[-limit] > now - 1:
            limited += 1
            paces[worker].limited(now, now, 1)
            heapq.heappush(events, (now + 1 + luck.random(), "wake", number))
        else:
            served.append(now)
            heapq.heappush(events, (now + takes, "answer", worker))
    assert len(served) == waiters
    return served[-1], limited, wakes


def test_a_handful_of_waiters_return_at_once():
    assert drain(8, 100, 1, 5)[1:] == (0, 8)


@pytest.mark.parametrize("workers", [1, 4, 20])
@pytest.mark.parametrize("takes", [0.1, 10])
@pytest.mark.parametrize(("waiters", "limit"), [(120, 10), (2000, 20)])
def test_a_crowd_returns_near_the_rate_limit_with_few_wake_ups(waiters, limit, workers, takes):
    seconds, limited, wakes = drain(waiters, limit, workers, takes)
    assert seconds < 4 * waiters / limit
    assert limited < waiters / 3
    assert wakes < 5 * waiters
