import gzip

import pytest

from tripgate.simulation.calls import InputError
from tripgate.simulation.logs import decoding, tables
from tripgate.simulation.logs.columns import Columns
from tripgate.simulation.logs.reader import LogOptions, read_log

CSV = "time,outcome\n0,good\n1.5,noop\n60,refused\n"
JSONL = '{"time":0,"outcome":"good"}\n{"time":1.5,"outcome":"noop"}\n{"time":60,"outcome":"refused"}\n'


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "calls.log"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_log(path, LogOptions(**options))

    return read


def with_times(*times, name="time"):
    return f"{name}\toutcome\n" + "".join(f"{time}\tgood\n" for time in times)


SAME_CALLS = {
    "csv": CSV,
    "jsonl": JSONL,
    **{name: CSV.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    "utf-16 jsonl": JSONL.replace("\n", "\r\n").encode("utf-16"),
    "old mac": CSV.replace("\n", "\r"),
    "european": "sep=;\nTime;Outcome\n0;Good\n1,5;No-op\n60;Refused\n",
    "spaces": CSV.replace(",", "  "),
    "spreadsheet": "Outcome by time\n\nTime,Outcome,Took\n,,ms\n0,ok,1\n,,\n1.5,fail,1\n60,neutral,1\nTotal,,3",
    "joined": "time,outcome\n0,good\n\ufefftime,outcome\n1.5,noop\n60,refused\n",
    "unsorted": "time,outcome\n1.5,noop\n0,good\n60,refused\n",
    "http": "ts,status_code\n0,200\n1.5,529\n60,400\n",
    "prompts": b'time,outcome,prompt\n0,good,"caf\xe9,\n""x"""\n1.5,noop,'
    + b"x" * 200_000
    + b"\n60,refused,",
    "date apart": "date,time,outcome\n2026-03-01,23:59:30,ok\n2026-03-01,23:59:31.5,noop\n"
    "2026-03-02,00:00:30,refused\n",
    "array": "[\n" + JSONL.replace("}\n{", "},\n{").replace(":", ":\n ") + "]",
    "nested": JSONL.replace('"outcome":', '"attributes":{"outcome":').replace('"}', '"}}'),
    "fenced": f"```json\n{JSONL}```\n",
    "coloured": CSV.replace("good", "\x1b[32mgood\x1b[0m"),
}


@pytest.mark.parametrize("form", SAME_CALLS)
def test_however_it_was_saved_the_calls_are_the_same(read, form):
    (calls,) = read(SAME_CALLS[form]).circuits
    assert (calls.times, calls.outcomes) == ([0, 1.5, 60], ["good", "failed", "neutral"])


@pytest.mark.parametrize("name", ["time", "ts"])
@pytest.mark.parametrize(
    "times",
    [
        ("1772407200", "1772407320.0"),
        ("1772407200000", "1772407320000"),
        ("1772407200000000000", "1772407320000000000"),
        ("1,772,407,200", "1,772,407,320"),
        ("1.772.407.200,5", "1.772.407.320,5"),
        ("2026-03-29T01:59:00+01:00", "2026-03-29T03:01:00+02:00"),
        ("2026-03-01 23:59:00,250", "2026-03-02 00:01:00,250"),
        ("2026/3/1 23:59", "2026/3/2 0:01"),
        ("12/03/2026 23:59", "13/03/2026 00:01"),
        ("3/12/2026 11:59 PM", "3/13/2026 12:01 AM"),
        ("01/02/2026 10:00", "01/02/2026 10:02"),
        ("01.03.2026 23:59:00", "02.03.2026 00:01:00"),
        ("Sun, 01 Mar 2026 23:59:00 GMT", "Mon, 02 Mar 2026 00:01:00 GMT"),
        ("March 1, 2026 11:59 pm", "March 2, 2026 12:01 am"),
    ],
)
def test_two_minutes_in_many_spellings(read, name, times):
    assert read(with_times(*times, name=name)).circuits[0].times == pytest.approx([0, 120])


def test_a_unit_comes_from_the_name_or_the_option(read):
    assert read(with_times(0, 1500, name="Time (ms)")).circuits[0].times == [0, 1.5]
    assert read(with_times(46082, 46082.5), time_format="excel").circuits[0].times == [0, 43200]
    days = with_times("01/02/2026 10:00", "02/02/2026 10:00")
    assert read(days, time_format="%d/%m/%Y %H:%M").circuits[0].times == [0, 86400]


@pytest.mark.parametrize(
    ("column", "good", "failed"),
    [
        ("ok", "TRUE", "0"),
        ("is_noop", "no", "1.0"),
        ("error", "", "connection reset"),
        ("Status", "OK", "503"),
    ],
)
def test_the_columns_name_says_what_its_values_mean(read, column, good, failed):
    assert read(f"time,{column}\n0,{good}\n1,{failed}\n").circuits[0].outcomes == ["good", "failed"]


def test_the_user_can_name_columns_and_values(read):
    options = {"columns": Columns("Zeit", "exit"), "spellings": {"0": "good", "1": "failed"}}
    assert read("zeit,exit,status\n0,0,500\n1,1,200\n", **options).circuits[0].outcomes == ["good", "failed"]


def test_newest_first_keeps_the_order_within_a_second(read):
    assert read("time,ok\n2,no\n1,no\n1,yes\n").circuits[0].outcomes == ["good", "failed", "failed"]


PAIRS = "time,component,action,ok\n0,x:y,z,1\n1,x,y:z,0\n2,x,y:z,1\n"


def test_pairs_are_kept_apart(read):
    found = [(calls.component, calls.action, calls.outcomes) for calls in read(PAIRS).circuits]
    assert found == [("x", "y:z", ["failed", "good"]), ("x:y", "z", ["good"])]
    assert [calls.component for calls in read(PAIRS, action="z").circuits] == ["x:y"]
    with pytest.raises(InputError, match="no call belongs to 'q'; the log has 'x/y:z', 'x:y/z'"):
        read(PAIRS, component="q")


def test_calls_without_a_name_are_kept_apart_with_a_warning(read):
    log = read(JSONL + '{"time":61,"outcome":"good","action":"late"}')
    assert [(calls.name, len(calls.times)) for calls in log.circuits] == [("(none)", 3), ("late", 1)]
    assert ["'(none)' lack a name" in warning for warning in log.warnings()] == [True]


def test_a_code_page_is_asked_for_when_a_name_needs_it(read):
    log = "time,action,ok\n0,résumé,1\n".encode("cp1252")
    with pytest.raises(InputError, match=r"line 2: .*--encoding"):
        read(log)
    assert read(log, encoding="cp1252").circuits[0].action == "résumé"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("time,outcome\n", "no calls"),
        ("0,good\n", "no time column among '0', 'good'"),
        ("time,grade\n0,A\n", "no outcome column .*--outcome-column"),
        ("time,status,result\n0,done,bad\n", "'status' or 'result'.*--outcome-column"),
        ("time,ok,OK\n0,1,0\n", "line 1: two columns"),
        ("time,status\n0,0\n", "line 2: .*'0'.*--good"),
        (CSV + "61,meh\n62,so-so\n", "line 5: .*'meh'.*--failed 'meh'"),
        (CSV + ",good\n,good\n", "line 5: '' is no time"),
        (CSV + "61,5,good\n", "line 5 has 3 values"),
        ('time,ok,note\n0,1,"oops\n1,0,\n', "line 2: a quote is never closed"),
        (with_times("01/02/2026 10:00", "02/02/2026 10:00"), "line 2: '01/02/2026 10:00' .*--time-format"),
        (with_times("2026-03-01T10:00Z", "2026-03-01T10:01"), "line 3: .*time zone"),
        (with_times("2026-03-01"), "line 2: .*not a date and time"),
        (with_times("2026-02-30 10:00"), "line 2: .*not a date and time"),
        (with_times(0, "1,234"), "line 3: '1,234' could have decimals or thousands"),
        (with_times(0, "nan"), "line 3: 'nan' is not a number"),
        (with_times(1772407200, 1772407200000), "line 3: .*not in the unit"),
        (with_times(1772407200, 0), "line 3: '0' is not in the unit"),
        (with_times(46082.5), "--time-format excel"),
        (with_times("1.77241E+12"), "rounded by a spreadsheet"),
        (with_times(20260301120000), "looks like a date"),
        (JSONL + '{"time":61,"outc', "line 4: .*not a complete JSON object"),
        (JSONL[9:], "line 1: .*not a complete JSON object"),
        ('{"time":0,"ok":true,"ok":false}', "line 1: 'ok' is both"),
        (JSONL + '{"time":61,"outcome":"good",}', r"line 4: .*\(see line 4, column 2[89]\)"),
        ("time,action,ok\n" + "".join(f"0,a{n},1\n" for n in range(21)), "21 circuits.*--action"),
        (gzip.compress(CSV.encode(), mtime=0), "unpack it"),
    ],
    ids=lambda value: ascii(value)[-30:],
)
def test_what_is_unclear_is_refused_with_the_place_and_the_fix(read, content, message):
    with pytest.raises(InputError, match=message):
        read(content)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(tables, "MAX_CALLS", 2)
    with pytest.raises(InputError, match="line 4: a log may have 2 calls"):
        read(CSV)
    monkeypatch.setattr(decoding, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="the file is over"):
        read(CSV)
