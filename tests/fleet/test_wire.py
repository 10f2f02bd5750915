"""Tripgate's converter is a faster way to the default one's results, and no more."""

import json

import pytest
from temporalio.converter import DataConverter

from tests.support.reports import delivery
from tripgate import Policy
from tripgate.activities.wire import from_json, to_json
from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync.record import CircuitRecord
from tripgate.circuits.sync.reports import ReportEnvelope

DEFAULT = DataConverter.default.payload_converter


@pytest.mark.parametrize("policy", [Policy(), Policy(rule="count"), Policy(rate=0.5), Policy.adaptive()])
def test_it_writes_and_reads_as_the_default_converter_does(policy):
    ledger, sent = (
        CircuitRecord.new(CircuitKey("é", "b"), 0),
        delivery("GF" * 200 + "F" * 20, policy=policy, start=0),
    )
    ledger.receive(1, [sent])
    ledger.decide(1)
    for value in (sent, ledger, ledger.view()):
        payload = DEFAULT.to_payload(value)
        assert to_json(value) == payload.data
        assert repr(from_json(payload.data, type(value))) == repr(DEFAULT.from_payload(payload, type(value)))


def test_a_field_from_a_later_release_is_passed_over():
    sent = delivery("GF", start=0)
    assert from_json(json.dumps({**json.loads(to_json(sent)), "later": 1}), ReportEnvelope) == sent


@pytest.mark.parametrize("wrong", [{"reporter": 1}, {"reports": {}}, {"sent_at": "now"}, {"policy": None}])
def test_a_value_of_the_wrong_type_is_refused(wrong):
    with pytest.raises(TypeError, match="expected"):
        from_json(json.dumps({**json.loads(to_json(delivery("GF"))), **wrong}), ReportEnvelope)
