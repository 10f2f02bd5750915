"""Which events wake someone: flapping, a closed circuit in trouble, and bursts."""

import itertools

from tripgate.circuits.call_counts import RecentCalls
from tripgate.circuits.events import CLOSED, OPENED, Event
from tripgate.circuits.last_hour import LastHour
from tripgate.circuits.sync.burst import Burst
from tripgate.circuits.sync.degradation import Degradation
from tripgate.circuits.sync.incident import Incident


def event(at, state, action="b", by=None):
    name, previous = (OPENED, "closed") if state == "open" else (CLOSED, "half-open")
    return Event(name, f"{action}@{at}", at, "a", action, state, previous, "why", 1, 1, by=by)


def pages(incident, *times):
    """The circuit opens at the first of the times, closes at the next, and so on."""
    reviewed = [
        incident.review(event(at, state)) for at, state in zip(times, itertools.cycle(["open", "closed"]))
    ]
    return [(it.at, "flapping" if it.flapping else it.state) for it in reviewed if it.alerts]


def test_a_flapping_circuit_pages_once_and_its_closing_waits_until_it_has_lasted():
    incident = Incident()
    assert pages(incident, 0, 10, 20, 30, 80, 90) == [(0, "open"), (10, "closed"), (20, "flapping")]
    assert (incident.release(189), incident.release(190).at, incident.release(999)) == (None, 90, None)


def test_outages_that_are_far_apart_each_page():
    assert [state for _, state in pages(Incident(), 0, 10, 1000, 1010)] == ["open", "closed"] * 2


def test_an_operators_order_pages_and_ends_the_incident():
    incident = Incident()
    pages(incident, 0, 10, 20)
    assert incident.review(event(30, "closed", by="ada")).alerts
    assert pages(incident, 40) == [(40, "open")]


def changes(troubled_at, *, threshold=0.2, seconds=900):
    """Ten calls every five seconds, of which `troubled_at(time)` are in trouble."""
    degradation, found = Degradation(), []
    for now in range(5, seconds, 5):
        causes = {"refused": troubled_at(now)} if troubled_at(now) else {}
        if change := degradation.take(now - 5, now, 10, causes, threshold):
            found.append((change[0], now))
            degradation.alert = "why" * (change[0] == "began")
    return found


def test_lasting_trouble_alerts_once_and_once_more_when_it_has_ended():
    (began, began_at), (ended, ended_at) = changes(lambda now: 3 * (now <= 400))
    assert (began, began_at, ended) == ("began", 65, "ended")
    assert 400 + 90 <= ended_at <= 400 + 150


def test_a_burst_a_small_share_and_a_share_of_nothing_alert_nobody():
    assert (
        changes(lambda now: 10 * (now <= 30))
        == changes(lambda now: 1)
        == changes(lambda now: 10, threshold=0)
        == []
    )


def test_an_hour_of_healthy_calls_that_is_reported_late_hides_no_trouble():
    degradation = Degradation()
    assert degradation.take(0, 3600, 10_000, {"refused": 5}, 0.2) is None
    found = [degradation.take(now - 5, now, 10, {"refused": 5}, 0.2) for now in range(3605, 3665, 5)]
    assert found[-1][0] == "began"


def test_the_last_hour_takes_only_its_part_of_a_late_report_and_then_forgets():
    hour = LastHour().with_calls(0, 7200, RecentCalls(2410, degraded=10))
    assert [hour.at(now) for now in (7200, 9000, 11_100)] == [
        RecentCalls(1210, 10),
        RecentCalls(610, 10),
        RecentCalls(),
    ]


def test_a_burst_passes_its_first_circuits_and_sums_up_the_rest():
    burst = Burst(0)
    admitted = [burst.admit(number / 100, event(0, "open", str(number))) for number in range(305)]
    assert (admitted, burst.admit(4, event(4, "closed", "0"))) == ([True] * 5 + [False] * 300, True)
    summary = burst.take_summary(burst.due_at)
    assert (summary.at, summary.count, summary.state, len(summary.to_json()["alerts"])) == (
        18.04,
        300,
        "open",
        200,
    )
    assert burst.due_at == 64
