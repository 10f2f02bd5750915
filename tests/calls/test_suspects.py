"""When a request that has failed may probe."""

import pytest

from tripgate import Policy
from tripgate.circuits.calls.history import RequestHistory
from tripgate.circuits.calls.suspects import HalfOpen, SuspectProbes


def spell(age, cooldown=1800, generation=7):
    return HalfOpen(generation, age, cooldown, Policy())


def suspect(signature="inference_text_output_empty"):
    return RequestHistory().after_failure(0, signature)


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
    probes, failed = SuspectProbes(failed_at=30), suspect().after_failed_probe(30, 7)
    assert probes.wait_of(1829, suspect(), spell(1829)) == 1
    assert probes.wait_of(1830, suspect(), spell(1830)) == 0
    assert probes.wait_of(1830, failed, spell(1830)) == 900


def test_a_request_that_hung_holds_the_probe_briefly_until_a_suspect_is_answered():
    hung = suspect("activity_timed_out")
    assert SuspectProbes().lease_for(hung, spell(30), 60) == 1
    assert SuspectProbes().lease_for(suspect(), spell(30), 60) == 60
    assert SuspectProbes(answered_in=7).lease_for(hung, spell(30), 60) == 60


def test_a_request_runs_out_of_probes_only_after_hours_in_which_no_fresh_request_failed():
    request = suspect()
    for _ in range(4):
        assert not spell(86400).has_run_out_of_probes(request)
        request = request.after_failed_probe(0, 7)
    assert spell(3 * 3600, cooldown=2).has_run_out_of_probes(request)
    assert not spell(3600, cooldown=2).has_run_out_of_probes(request)
    request = request.after_failed_probe(0, 8)
    assert not spell(86400, generation=8).has_run_out_of_probes(request)


def test_a_history_travels_as_the_seven_numbers_that_earlier_workers_write_and_read():
    assert RequestHistory.from_note("8.1.2.7.30.4.9") == RequestHistory(8, 1, 2, 7, 30, 4)
    assert RequestHistory(8, 1, 2, 7, 30, 4).note == "8.1.2.7.30.4.0"
