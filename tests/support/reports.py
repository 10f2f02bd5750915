import time

from tripgate import Policy
from tripgate.circuits.sync.reports import Report, ReportEnvelope, Totals


def delivery(
    outcomes, *, reporter="worker", sequence=1, generation=0, policy=None, start=None, step=0.001, **fields
):
    """A worker's report, from text such as "FGF": failed, good, failed. A dot is a pause."""
    start = time.time() if start is None else start
    times = [start + step * index for index, outcome in enumerate(outcomes) if outcome != "."]
    marks = [int(outcome == "G") for outcome in outcomes if outcome != "."]
    failed = marks.count(0)
    calls = fields.pop("calls", [""] * failed)
    report = Report(
        sequence, generation, Totals(len(marks) - failed, failed), times, marks, ["empty"] * failed, calls
    )
    return ReportEnvelope(reporter, fields.pop("sent_at", start), 0, policy or Policy(), [report], **fields)
