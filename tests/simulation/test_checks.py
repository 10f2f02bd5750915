"""Each check can fail: on a record that was tampered with, and on a product that was made to leak."""

import asyncio
import copy
import dataclasses

import pytest

from tests.simulation import checks
from tests.simulation.product import Policy
from tests.simulation.report import complaints
from tests.simulation.world import simulate
from tripgate.circuits.machine import Circuit
from tripgate.circuits.rules import Failures


def an_outage():
    async def story(world):
        for _ in range(3):
            world.add_worker().keep_calling(pause=0.2, takes=0.6)
        await asyncio.sleep(2)
        world.set_outage(True)
        await asyncio.sleep(15)
        await world.finish()

    return simulate(story, Policy(3, cooldown=10))


def failing(record):
    return {check for _, check, _ in checks.violations(record)}


@pytest.fixture(scope="module")
def sound():
    record = an_outage()
    assert not complaints(record)
    assert [period.state for period in record.periods[:4]] == ["closed", "open", "half-open", "open"]
    return record


def a_skip(record):
    return next(call for call in record.calls if call.outcome == "skipped" and call.began > 8)


def a_probe(record):
    return next(call for call in record.calls if call.probe)


def open_late(record):
    record.periods[0].until += 8
    for call in record.calls:
        if call.outcome == "skipped":
            call.admitted, call.outcome = True, "failed"


def scatter_the_failures(record):
    for call in sorted(record.calls, key=lambda call: call.ended)[::2]:
        call.outcome = "good"


def blame_one_worker(record):
    failures = [call for call in record.calls if call.outcome == "failed"]
    for call in failures:
        call.outcome = "good"
    record.calls += [
        dataclasses.replace(failures[0], worker="w9", outcome="failed", decided=1 + n / 100)
        for n in range(10)
    ]


TAMPERING = {
    "what_fails_alone_opens_nothing": blame_one_worker,
    "waste_is_bounded": open_late,
    "no_trips_from_late_news": scatter_the_failures,
    "open_means_open": lambda record: setattr(a_skip(record), "admitted", True),
    "deadlines_never_move": lambda record: record.periods[1].deadlines.add(99),
    "probes_are_exact": lambda record: record.calls.append(dataclasses.replace(a_probe(record))),
    "everything_counts_once": lambda record: record.totals.update(good=record.totals["good"] + 1),
    "no_bystander": lambda record: record.requests.update(w1=[1 + number / 100 for number in range(400)]),
    "calls_neither_fail_nor_hang": lambda record: setattr(a_skip(record), "began", 1),
    "one_event_for_each_transition": lambda record: record.events.pop(),
    "nobody_is_cut_off_without_a_fault": lambda record: record.cut_offs.append((5, "w1")),
    "everyone_recovers": lambda record: record.unrecovered.append("w1 is Alone"),
}


@pytest.mark.parametrize("check", [check.__name__ for check in checks.CHECKS])
def test_a_check_complains_of_a_record_that_breaks_its_guarantee(sound, check):
    record = copy.deepcopy(sound)
    TAMPERING[check](record)
    assert check in failing(record)


@pytest.mark.parametrize(
    ("kind", "name", "leak", "check"),
    [
        (Circuit, "free_probes", property(lambda self: 5 * (self.state == "half-open")), "probes_are_exact"),
        (Circuit, "free_probes", 0, "everyone_recovers"),
        (Circuit, "count_failure", None, "calls_neither_fail_nor_hang"),
        (Failures, "failed", lambda *_: None, "waste_is_bounded"),
    ],
)
def test_a_product_that_was_made_to_leak_is_caught(monkeypatch, kind, name, leak, check):
    monkeypatch.setattr(kind, name, leak)
    assert check in failing(an_outage())
