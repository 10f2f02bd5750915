import pytest

from tripgate import Policy
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import Report, ReportEnvelope, Totals


def envelope(reporter, sent_at, times, marks):
    blanks = [""] * marks.count(0)
    report = Report(1, 0, Totals(), times, marks, blanks, blanks)
    return ReportEnvelope(reporter, sent_at, 1, Policy(), [report], task_queue="tripgate")


@pytest.mark.parametrize(
    ("good_at", "sent_at", "alarm"),
    [
        pytest.param(995, 1001, True, id="a good call from before the failures waited in the queue"),
        pytest.param(695, 701, False, id="a slow clock hides that it came between them"),
    ],
)
def test_a_report_that_waited_for_the_workflow_keeps_its_times(good_at, sent_at, alarm):
    record = CircuitRecord.new(CircuitKey("model", "chat"), 1000)
    record.as_first_released = False
    failures = envelope("a", 1010, [1002, 1003, 1005], [0, 0, 0])
    record.receive(1010, [envelope("b", sent_at, [good_at], [1]), failures])
    assert bool(record.alarm()) is alarm
