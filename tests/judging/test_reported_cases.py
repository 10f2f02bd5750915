import json
from pathlib import Path

import pytest

from tests.judging.wire import forms, saying
from tripgate.circuits.judging import judge

ROWS = [json.loads(line) for line in Path(__file__).with_name("responses.jsonl").read_text().splitlines()]
TEXT_ROWS = [row for row in ROWS if isinstance(row["response"], str)]


@pytest.mark.parametrize("row", ROWS, ids=lambda row: row["id"])
def test_row_gets_its_verdict_as_a_dict_and_as_an_sdk_object(row):
    verdicts = [judge(form, row["contract"]) for form in forms(row["response"])]
    assert {verdict.kind for verdict in verdicts} == {row["verdict"]}, row["why"]
    assert len({verdict.signature for verdict in verdicts}) == 1


@pytest.mark.parametrize("row", TEXT_ROWS, ids=lambda row: row["id"])
def test_text_row_gets_the_same_verdict_as_bytes_and_inside_every_format(row):
    alone = judge(row["response"], row["contract"])
    assert judge(row["response"].encode(), row["contract"]) == alone
    for body in saying(row["response"]):
        for form in forms(body):
            assert judge(form, row["contract"]) == alone
