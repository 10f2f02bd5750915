"""What instructor raises when it has run out of retries.

Requires: instructor
"""

# The fixtures are imported.
# ruff: noqa: F401, F811

import instructor
import openai
import pytest

from tests.faults.conftest import provider
from tests.stacks.failing import ERRORS, Ticket, chat, outcome


def label(url, mode=instructor.Mode.TOOLS):
    client = instructor.from_openai(openai.OpenAI(base_url=url, api_key="dummy", max_retries=0), mode=mode)
    messages = [{"role": "user", "content": "Hi"}]
    return client.create(model="m", messages=messages, response_model=Ticket, max_retries=1).label.split()[1]


@pytest.mark.parametrize(("status", "body", "expected"), ERRORS)
def test_error_sorts_as_the_sdks_does(provider, status, body, expected):
    assert outcome(label, provider.answer(status, body)) == expected


@pytest.mark.parametrize("mode", [instructor.Mode.TOOLS, instructor.Mode.JSON, instructor.Mode.MD_JSON])
@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (chat(None), "noop inference_text_output_empty"),
        (chat(""), "noop inference_text_output_empty"),
        ({**chat(""), "choices": []}, "noop inference_zero_completion"),
        (chat('{"la', "length"), "noop inference_output_cut_off"),
        (chat(None, refusal="No."), "refused inference_refused"),
    ],
)
def test_blank_answer_gets_its_verdict(provider, mode, body, expected):
    assert outcome(label, provider.answer(200, body), mode) == expected


def test_bug_on_a_good_answer_is_a_bug(provider):
    url = provider.answer(200, chat('{"label": "billing"}'))
    assert outcome(label, url, instructor.Mode.JSON) == "neutral application_error"
