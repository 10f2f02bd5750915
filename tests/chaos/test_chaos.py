"""The short run: the faults that no other test stages. `make chaos` has them all, with and without Redis."""

import copy

import pytest

from tests.chaos import checker, faults
from tests.chaos.record import WITHDRAWN, GateCall, ModelCall, Record
from tests.chaos.run import run

pytestmark = pytest.mark.timeout(420)

RUNS = {
    "redis": (True, [*faults.REDIS_FAULTS, faults.storm]),
    "temporal": (
        False,
        [
            faults.restart_temporal,
            faults.freeze_temporal,
            faults.kill_every_worker,
            faults.shut_down_with_reports_unsent,
        ],
    ),
}


@pytest.mark.parametrize("name", RUNS)
async def test_the_guarantees_hold(name, tmp_path):
    redis, episodes = RUNS[name]
    # Short histories continue as new sooner, and filling them is most of the storm's cost.
    record = await run(tmp_path, 1, episodes, redis=redis, max_events=200)
    assert checker.violations(record) == []
    assert record.trips >= len(episodes) - 1  # An outage that the workflow slept through opens nothing.
    if name == "redis":
        assert record.runs > 3
        assert_that_every_check_can_fail(record)


async def test_the_checker_catches_a_gate_that_leaks(tmp_path):
    record = await run(tmp_path, 1, [faults.fail_a_probe], redis=True, leaky=True)
    assert any("reached the model while" in violation for violation in checker.violations(record))


@pytest.mark.parametrize(("ended", "complaints"), [(1, []), (10, ["app/0 took 10 s"])])
def test_a_cancelled_call_is_excused_unless_it_hung(ended, complaints):
    call = GateCall("app/0", "app", None, 0, WITHDRAWN, False, ended)
    record = Record([], {call.id: call}, {}, set(), {}, 0)
    assert list(checker.calls_neither_fail_nor_hang(record)) == complaints


def assert_that_every_check_can_fail(record):
    assert set(FORGERIES) == set(checker.CHECKS)
    for check, forge in FORGERIES.items():
        forged = copy.deepcopy(record)
        forge(forged)
        assert list(check(forged)), check.__name__


def pay_for_most_skips(record):
    paid = {call.id for call in record.model_calls}
    skipped = [call for call in record.gate_calls.values() if call.id not in paid]
    record.model_calls += [
        ModelCall(call.id, call.began + 0.001, True, 1) for call in skipped if call.id[-1] != "0"
    ]
    record.model_calls.sort(key=lambda call: call.at)


def cut_everyone_off(record):
    pay_for_most_skips(record)
    for call in record.gate_calls.values():
        call.alone = True
    for call in record.model_calls:
        call.blank = True


def scatter_the_outages(record):
    for call in record.model_calls:
        call.outage = None


FORGERIES = {
    checker.waste_is_bounded: pay_for_most_skips,
    checker.open_means_no_calls: pay_for_most_skips,
    checker.calls_neither_fail_nor_hang: lambda record: record.model_calls.append(record.model_calls[0]),
    checker.workers_alone_keep_the_cooldown: cut_everyone_off,
    checker.only_outages_open_it: scatter_the_outages,
    checker.deadlines_never_move: lambda record: record.cooldown_timers.append(
        (*record.cooldown_timers[0][:2], record.cooldown_timers[0][2] + 1)
    ),
    checker.probes_are_exact: lambda record: record.grants.append({**record.grants[0], "probe": "another"}),
    checker.everything_counts_once: lambda record: record.totals.update(good=record.totals["good"] + 1),
    checker.transitions_are_recorded_once: lambda record: record.events.append(
        {**record.events[0], "id": record.events[0]["id"] + "0"}
    ),
}
