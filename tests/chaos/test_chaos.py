"""The short run: two workers and a few faults. `make chaos` has them all, with and without Redis."""

import copy

import pytest

from tests.chaos import checker, faults
from tests.chaos.record import WITHDRAWN, GateCall, ModelCall, Record
from tests.chaos.run import run

pytestmark = pytest.mark.timeout(420)

RUNS = {
    "redis": (True, [faults.kill_redis, faults.spoil_redis]),
    "temporal": (False, [faults.restart_temporal, faults.kill_every_worker]),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RUNS)
async def test_the_guarantees_hold(name, tmp_path):
    redis, episodes = RUNS[name]
    # Histories this short continue as new during the faults, with no storm to fill them.
    record = await run(tmp_path, 1, episodes, redis=redis, workers=2, max_events=60)
    assert checker.violations(record) == []
    assert record.trips >= len(episodes)
    assert record.runs > 1
    if name == "redis":
        assert_that_every_check_can_fail(record)


@pytest.mark.slow
async def test_the_checker_catches_a_gate_that_leaks(tmp_path):
    record = await run(tmp_path, 1, [faults.trip], redis=False, workers=1, leaky=True)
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


def waste_calls(record):
    record.model_calls += [next(call for call in record.model_calls if call.outage)] * 20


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
    checker.waste_is_bounded: waste_calls,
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
