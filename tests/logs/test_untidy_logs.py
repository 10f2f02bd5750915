"""Logs that say how a call went in several columns, put units in cells, or hold a bad cell."""

import pytest

from tripgate.simulation.calls import InputError
from tripgate.simulation.logs.reader import read_log


@pytest.fixture
def read(tmp_path):
    def read(header, *rows, delimiter=","):
        lines = [f"time{delimiter}{header}", *(f"{at}{delimiter}{row}" for at, row in enumerate(rows))]
        (tmp_path / "calls.csv").write_text("\n".join(lines), encoding="utf-8")
        return read_log(tmp_path / "calls.csv")

    return read


@pytest.mark.parametrize(
    ("header", "good", "overloaded", "blank"),
    [
        ("status,status_code", "ok,200", "error,503", "error,200"),
        ("success,error", "true,", "false,HTTP 503", "false,"),
        ("status,ok", "200,1", "503,0", "200,0"),
        ("status,result", "200,good", "503,failed", "200,failed"),
        ("status,error", "ok,", "error,overloaded", "error,"),
        ("http_status,error", "200,", "503,", "200,empty output"),
        ("error_type,error_message", ",", "APIError,status 503", "Blank,"),
        ("error,status,failed", ",ok,no", "HTTP 503,error,yes", ",ok,yes"),
    ],
)
def test_the_most_direct_column_gives_the_outcome_and_the_others_the_cause(
    read, header, good, overloaded, blank
):
    log = read(header, good, overloaded, blank)
    (calls,) = log.circuits
    assert (calls.outcomes, log.warnings()) == (["good", "failed", "failed"], [])
    assert {row: fault.signature for row, fault in calls.faults.items()} == {1: "provider_overloaded"}


@pytest.mark.parametrize("column", ["latency", "latency_ms", "duration_s"])
def test_a_cells_own_unit_outranks_its_columns(read, column):
    cells = {
        "1270 ms": 1.27,
        "1.5s": 1.5,
        "2 Seconds": 2,
        "250µs": 0.00025,
        "1m30s": 90,
        "PT1.5S": 1.5,
        "00:01:02.5": 62.5,
        "": 0,
    }
    log = read(f"ok,{column}", *(f"1,{cell}" for cell in cells))
    assert (log.circuits[0].durations, log.warnings()) == (list(cells.values()), [])


def test_a_decimal_comma_before_a_unit(read):
    assert read("ok;latency", "1;1,5 s", "1;900 ms", delimiter=";").circuits[0].durations == [1.5, 0.9]


@pytest.mark.parametrize("bad", ["slow", "-5", "1.2.3", "5 parsecs", "#VALUE!"])
def test_a_bad_duration_drops_only_itself(read, bad):
    log = read("ok,took_ms", "1,500.5", f"0,{bad}", "1,2000")
    assert (log.circuits[0].durations, log.circuits[0].outcomes[1]) == ([0.5005, 0, 2], "failed")
    (warning,) = log.warnings()
    assert "1 of 3 calls" in warning and f"line 3: {bad!r}" in warning


@pytest.mark.parametrize("bad", ["never", "2"])
def test_a_bad_end_drops_only_itself(tmp_path, bad):
    (tmp_path / "calls.csv").write_text(f"start_time,end_time,ok\n0,2,1\n5,{bad},0\n9,12,1")
    log = read_log(tmp_path / "calls.csv")
    assert log.circuits[0].durations == [2, 0, 3]
    assert "line 3" in log.warnings()[0]


@pytest.mark.parametrize("bad", ["soon,good,a", ",good,a", "3,g00d,a", "3,,a"])
@pytest.mark.parametrize("place", [0, 7])
def test_a_row_whose_time_or_outcome_is_bad_is_left_out(tmp_path, bad, place):
    rows = [f"{at},{'failed' if at == 9 else 'good'},{'ab'[at % 2]}" for at in range(12)]
    rows.insert(place, bad)
    (tmp_path / "calls.csv").write_text("\n".join(["time,outcome,action", *rows]))
    log = read_log(tmp_path / "calls.csv")
    assert {calls.action: calls.outcomes for calls in log.circuits} == {
        "a": ["good"] * 6,
        "b": ["good"] * 4 + ["failed", "good"],
    }
    (warning,) = log.warnings()
    assert warning.startswith(f"left out the call on line {place + 2}:")


def test_even_a_short_log_loses_only_its_one_bad_row(read):
    assert read("outcome", "good", "g00d", "failed").circuits[0].outcomes == ["good", "failed"]


def test_an_unknown_word_that_recurs_is_asked_about_and_not_left_out(read):
    with pytest.raises(InputError, match="--failed 'meh'"):
        read("outcome", *["good"] * 100, "meh", "meh")
