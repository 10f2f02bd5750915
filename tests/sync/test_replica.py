"""The worker's half of the protocol, with each message delivered by hand."""

import pytest

from tripgate import Policy
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync.memo_reader import Read
from tripgate.circuits.sync.phases import FOLLOWING, Alone, AskProbe, Release, Syncing
from tripgate.circuits.sync.process import Process
from tripgate.circuits.sync.protocol import ProbeReply
from tripgate.circuits.sync.replica import Replica
from tripgate.circuits.sync.report_sender import Send

POLICY = Policy(cooldown=30)


class Worker:
    def __init__(self):
        self.replica = Replica(Process("me", "queue", 0, lambda: 0.5), CircuitKey("late", "ask"), POLICY)
        self.now, self.revision, self.outputs = 0.0, 0, []

    def poll(self, at=None):
        self.now = self.now if at is None else at
        self.outputs += self.replica.poll(self.now)
        self.replica.check_invariants()

    def take(self, kind):
        found = [output for output in self.outputs if isinstance(output, kind)]
        self.outputs = [output for output in self.outputs if not isinstance(output, kind)]
        return found

    def view(self, state="closed", until=None, generation=None, **fields):
        self.revision += 1
        generation = self.revision if generation is None else generation
        status = Status(
            "late",
            "ask",
            state=state,
            probe_at=until,
            cooldown=30,
            generation=generation,
            changed_at=self.now,
        )
        return View(status, self.revision, self.now, POLICY, free_probes=state == "half-open", **fields)

    def reads(self, view, idle=False, after=0.11):
        self.poll(self.now + after)
        assert len(self.take(Read)) == 1
        self.replica.sync.read_done(self.now, view, idle)
        self.poll()

    def asks(self, at=None):
        self.now = self.now if at is None else at
        self.replica.admit(self.now, patience=3.1, lease=10)
        self.poll()
        return self.released()

    def released(self):
        return next((release.admission for release in self.take(Release)), None)

    def follows(self, view):
        self.asks()
        self.reads(view)
        return self.released()

    def fails(self, admission, times=1):
        for _ in range(times):
            self.replica.finish(self.now, admission, "failed", "blank")
        self.poll()

    def sends(self):
        assert self.take(Send)
        self.replica.sync.sent(self.now, True)
        self.poll()

    def sees(self, at, state, until=None):
        self.now = at
        self.replica.sync.accept(at, self.view(state, until))


@pytest.fixture
def worker():
    return Worker()


@pytest.fixture
def cut_off(worker):
    worker.sees(0, "open", until=30)
    worker.replica.link.process.reachable = False
    assert not worker.asks().admitted
    return worker


def test_a_healthy_call_has_no_output(worker):
    admission = worker.follows(None)
    assert worker.replica.admit_at_once() is admission
    assert not worker.replica.finish(worker.now, admission, "good")
    assert (worker.replica.poll(worker.now), worker.replica.deadline) == ([], float("inf"))


def test_a_hint_is_met_only_by_a_read_that_begins_after_it(worker):
    worker.follows(None)
    worker.replica.sync.hold_calls(worker.now)
    worker.poll()
    worker.replica.sync.changed(worker.now)
    assert worker.asks() is None
    worker.reads(None)
    assert worker.released() is None
    worker.reads(worker.view("open"))
    assert not worker.released().admitted


def test_a_failed_read_leaves_the_view_stale(worker):
    worker.follows(None)
    worker.replica.sync.missed_news(worker.now)
    assert worker.asks() is None
    worker.take(Read)
    worker.replica.sync.read_failed(worker.now)
    worker.reads(worker.view("open"))
    assert not worker.released().admitted


@pytest.mark.parametrize("proof", ["listed", "idle", "ran twice"])
def test_a_report_is_known_to_be_counted_without_being_listed(worker, proof):
    worker.fails(worker.follows(worker.view(generation=0)), times=2)
    worker.sends()
    worker.reads(worker.view(generation=0))
    worker.reads(worker.view(generation=0))
    assert isinstance(worker.replica.sync.phase, Syncing)
    if proof == "ran twice":
        worker.reads(worker.view(generation=0))
    else:
        worker.revision -= 1
        listed = {"me": 1} if proof == "listed" else {}
        worker.reads(worker.view(generation=0, acknowledged=listed), idle=proof == "idle")
    assert (worker.replica.sync.phase, worker.replica.link.sender.reports) == (FOLLOWING, ())


def test_a_workflow_that_is_slow_but_moving_cuts_nobody_off(worker):
    worker.follows(None)
    worker.replica.sync.hold_calls(worker.now)
    for _ in range(100):
        worker.reads(worker.view(generation=0, roll_call=1), after=0.61)
    assert isinstance(worker.replica.sync.phase, Syncing)
    worker.poll(worker.now + 3)
    assert isinstance(worker.replica.sync.phase, Alone)


def test_a_collect_that_never_shows_ends_when_the_workflow_is_idle(worker):
    worker.follows(worker.view())
    worker.replica.sync.collect(worker.now, 2**62)
    assert worker.asks() is None
    worker.reads(worker.replica.link.view)
    assert worker.released() is None
    worker.reads(worker.replica.link.view, idle=True)
    assert worker.released().admitted


def test_a_lost_request_for_a_probe_does_not_close_the_circuit(worker):
    worker.follows(half_open := worker.view("half-open"))
    assert worker.take(AskProbe)
    worker.replica.probe_answered(worker.now, None)
    worker.now -= 0.1
    worker.reads(half_open)
    assert (worker.released().state, worker.replica.outcomes.local_circuit.state) == (
        "half-open",
        "half-open",
    )


def test_a_probe_granted_after_its_call_gave_up_is_handed_back(worker):
    worker.follows(half_open := worker.view("half-open"))
    worker.poll(4)
    assert not worker.released().admitted
    assert worker.replica.probe_answered(4, ProbeReply(True, 4, half_open)) is None
    worker.poll()
    assert [probe.outcome for probe in worker.take(Send)[0].reports[0].probes] == ["neutral"]


@pytest.mark.parametrize(("state", "until"), [("half-open", None), ("open", 33)])
def test_the_cooldown_after_its_own_probe_is_not_cut_short(cut_off, state, until):
    cut_off.fails(cut_off.asks(31))
    cut_off.sees(32, state, until)
    assert [cut_off.asks(at).admitted for at in (34, 60, 62)] == [False, False, True]


@pytest.mark.parametrize(("state", "until"), [("half-open", None), ("open", 33)])
def test_its_own_probe_in_flight_keeps_its_place(cut_off, state, until):
    assert cut_off.asks(31).probe
    cut_off.sees(32, state, until)
    assert not cut_off.asks(34).admitted


def test_a_later_deadline_holds_for_a_worker_that_is_cut_off(cut_off):
    cut_off.fails(cut_off.asks(31))
    cut_off.sees(50, "open", until=80)
    assert [cut_off.asks(at).admitted for at in (62, 81)] == [False, True]


def test_an_operators_hold_its_end_and_a_reset_are_obeyed_while_cut_off(cut_off):
    cut_off.fails(cut_off.asks(31))
    cut_off.sees(32, "open")
    assert not cut_off.asks(500).admitted
    cut_off.sees(501, "half-open")
    assert cut_off.asks(502).probe
    cut_off.sees(503, "closed")
    assert cut_off.asks(504).state == "closed"


@pytest.mark.parametrize(("reachable", "probes_at_once"), [(True, False), (False, True)])
def test_a_worker_does_not_probe_by_itself_just_because_the_workflow_is_busy(reachable, probes_at_once):
    worker = Worker()
    worker.asks()
    worker.reads(worker.view("half-open"), idle=True)
    assert worker.take(AskProbe)
    worker.replica.link.process.reachable = reachable
    worker.replica.probe_failed(worker.now)
    worker.poll(worker.now + 3.2)
    assert isinstance(worker.replica.sync.phase, Alone)
    assert worker.released().admitted == probes_at_once
    assert worker.asks(worker.now + 31).admitted


def test_a_report_that_waits_for_the_last_one_to_be_counted_goes_once_it_is():
    worker = Worker()
    replica, worker.replica.link.process.on_redis = worker.replica, True
    admission = worker.follows(worker.view(generation=0))

    def do_chores(at):
        replica.sync.do_chores(at)
        worker.poll(at)

    for _ in range(8):  # By the end, routine reports are a minute apart.
        replica.finish(worker.now, admission, "good")
        worker.fails(admission)
        do_chores(worker.now + 2.5)
        if replica.link.sender.awaits_acknowledgement:
            worker.reads(worker.view(generation=0), idle=True)
            do_chores(worker.now)
        worker.sends()
