import pytest

from tripgate.activities.gate.ending import ending

USUAL = {"raised": False, "was_cut": False, "hands_off": False, "retry_noop": False, "retry_failure": False}


@pytest.mark.parametrize(
    ("verdict", "outcome", "facts", "expected"),
    [
        ("usable", "failed", "", "value"),  # Slow, but an answer.
        ("noop", "failed", "", "fall back"),
        ("noop", "failed", "retry_noop", "raise for retry"),
        ("noop", "failed", "retry_noop hands_off", "value"),
        ("noop", "failed", "raised hands_off", "raise unchanged"),
        ("refused", "neutral", "raised retry_noop retry_failure", "fall back"),
        ("error", "failed", "raised retry_noop", "fall back"),
        ("error", "failed", "raised retry_failure", "raise for retry"),
        ("error", "neutral", "raised", "raise for retry"),
        ("error", "neutral", "raised was_cut retry_failure", "fall back"),
    ],
)
def test_an_attempt_returns_raises_or_falls_back(verdict, outcome, facts, expected):
    assert ending(verdict, outcome, **USUAL | dict.fromkeys(facts.split(), True)) == expected
