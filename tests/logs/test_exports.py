"""The field names are the tools' own. The rows are made up."""

import csv
import json

import pytest

from tripgate.simulation.calls import InputError
from tripgate.simulation.logs.columns import Columns
from tripgate.simulation.logs.outcomes import read_fault
from tripgate.simulation.logs.reader import LogOptions, read_log

# Start, end, user, status and message: a good call, a rate limit and a bad request.
CALLS = [
    (0, 4, "ann", 200, None),
    (1, 3, "bob", 429, "Error code: 429 - Please try again in 7s"),
    (9, 10, "ann", 400, "Error code: 400 - no such tool"),
]
APP = {"status": "ok", "action": "search", "timestamp": 5}


def at(second):
    return f"2026-03-01T12:00:{second:02}.000Z"


def langfuse(start, end, user, status, message):
    return {
        "type": "GENERATION",
        "startTime": at(start),
        "endTime": at(end),
        "createdAt": at(30),
        "level": "ERROR" if message else "DEFAULT",
        "statusMessage": message,
        "userId": user,
        "latency": end - start,
        "input": APP,
        "metadata": APP,
    }


def litellm(start, end, user, status, message):
    return {
        "startTime": 1772366400.5 + start,
        "endTime": 1772366400.5 + end,
        "end_user": user,
        "status": "failure" if message else "success",
        "error_str": message,
        "cache_hit": None,
        "error_information": {"error_code": str(status) if message else ""},
        "metadata": APP,
    }


def helicone(start, end, user, status, message):
    return {
        "request_created_at": at(start),
        "response_created_at": at(end),
        "request_user_id": user,
        "response_status": status,
        "delay_ms": 1000 * (end - start),
        "request_properties": APP,
    }


@pytest.fixture
def read(tmp_path):
    def read(rows, form="array", **options):
        path = tmp_path / "export"
        with path.open("w", newline="") as file:
            if form == "csv":
                csv.writer(file).writerows([rows[0], *(row.values() for row in rows)])
            elif form == "pages":
                file.writelines(
                    json.dumps({"data": page, "error": None}) for page in (rows[:2], rows[2:], [])
                )
            else:
                json.dump(rows, file, indent=2)
        return read_log(path, LogOptions(**options))

    return read


@pytest.mark.parametrize("form", ["array", "pages", "csv"])
@pytest.mark.parametrize("tool", [langfuse, litellm, helicone])
def test_an_export_needs_no_options(read, tool, form):
    log = read([tool(*call) for call in reversed(CALLS)], form)
    (calls,) = log.circuits
    assert (log.export.lower(), log.warnings()) == (tool.__name__, [])
    assert (calls.times, calls.durations, calls.callers) == ([0, 1, 9], [4, 2, 1], ["ann", "bob", "ann"])
    assert calls.outcomes == ["good", "failed", "neutral"]
    assert {index: fault.signature for index, fault in calls.faults.items()} == {1: "provider_rate_limited"}


@pytest.mark.parametrize(("tool", "other"), [(langfuse, {"type": "SPAN"}), (litellm, {"cache_hit": True})])
def test_rows_that_reached_no_model_are_left_out(read, tool, other):
    log = read([tool(*CALLS[0]) | other, tool(*CALLS[1])])
    assert log.circuits[0].outcomes == ["failed"] and "left out 1 of 2" in log.warnings()[0]
    with pytest.raises(InputError, match="every row is"):
        read([tool(*CALLS[0]) | other])


def test_helicones_own_statuses(read):
    (calls,) = read([helicone(0, 1, "", status, "") for status in (-1, -2, -3, -4)]).circuits
    assert calls.outcomes == ["failed", "neutral", "neutral", "neutral"]
    assert calls.faults[0].signature == "provider_timeout"


def test_a_call_that_never_ended_takes_no_time(read):
    assert read([langfuse(*CALLS[0]), langfuse(*CALLS[1]) | {"endTime": None}]).circuits[0].durations == [
        4,
        0,
    ]


def test_a_log_level_is_not_taken_over_an_outcome(read):
    log = read([{"start_time": 0, "level": "ERROR", "outcome": "good"}])
    assert (log.export, log.circuits[0].outcomes) == (None, ["good"])


def test_a_nested_key_is_never_guessed_silently(read):
    rows = [{"time": 0, "meta": {"status": "ok", "action": "a"}, "input": {"service": "b"}}]
    outcome, action = read(rows).warnings()
    assert "'meta.status'" in outcome and "'meta.action'" in action
    log = read(rows, columns=Columns(outcome="meta.status", action=""))
    assert (log.warnings(), log.columns) == ([], {"time": "time", "outcome": "meta.status"})


def test_a_services_own_names(read):
    names = ("gmt_create", "job_status", "exec_time_seconds", "groupId")
    rows = [(at(0), "SUCCEED", 3.5, "a"), (at(1), "PROCESSING", "NaN", "b")]
    (calls,) = read([dict(zip(names, row, strict=True)) for row in rows], "csv").circuits
    assert (calls.outcomes, calls.durations, calls.callers) == (["good", "neutral"], [3.5, 0], ["a", "b"])


def test_a_duration_counts_back_from_an_end(read):
    rows = [{"ended_at": 10, "ok": True, "took_ms": 1000}, {"ended_at": 11, "ok": False, "took_ms": 5000}]
    (calls,) = read(rows).circuits
    assert (calls.times, calls.outcomes) == ([0, 3], ["failed", "good"])


@pytest.mark.parametrize(
    ("column", "value", "problem"),
    [
        ("latency", 2, "--duration-unit"),
        ("took_ms", "slow", "not a number"),
        ("took_s", -1, "less than no time"),
    ],
)
def test_unclear_durations_are_a_warning_unless_asked_for(read, column, value, problem):
    rows = [{"time": 0, "ok": True, column: value}]
    log = read(rows)
    assert (
        problem in log.warnings()[0] and log.circuits[0].durations is None and "duration" not in log.columns
    )
    with pytest.raises(InputError, match=problem):
        read(rows, columns=Columns(duration=column))


def test_the_user_can_name_callers_and_durations(read):
    rows = [{"time": 0, "ok": True, "user": "a", "org": {"name": "b"}, "wait": 500}]
    (calls,) = read(rows, columns=Columns(caller="org.name", duration="wait"), duration_unit="ms").circuits
    assert (calls.callers, calls.durations) == (["b"], [0.5])
    with pytest.raises(InputError, match=r"no column 'team'.*--caller-column"):
        read(rows, columns=Columns(caller="team"))


@pytest.mark.parametrize(
    ("cause", "signature", "retry_after"),
    [
        ("529", "provider_overloaded", None),
        ("litellm.RateLimitError: try again in 7s", "provider_rate_limited", 7),
        ("Request timed out after 400 ms", "provider_timeout", None),
        ("connection reset", "provider_unreachable", None),
        ("HTTP 401", "provider_key_rejected", None),
    ],
)
def test_a_cause_is_read_as_the_gate_would(cause, signature, retry_after):
    assert (read_fault(cause).signature, read_fault(cause).retry_after) == (signature, retry_after)
