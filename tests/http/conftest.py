import pytest
from temporalio import activity

from tests.support.operator_fixtures import cli, lose_patience, pools  # noqa: F401
from tripgate import gate


@pytest.fixture
async def billed_outage(rig):
    """The rig's circuit is open after three no-ops of 100 + 20 tokens, which cost $0.14 each."""

    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=lambda prompt: {})
    async def ask(prompt: str) -> dict:
        choice = {"message": {"role": "assistant", "content": ""}, "finish_reason": "stop"}
        return {
            "model": "house",
            "choices": [choice],
            "usage": {"prompt_tokens": 100, "completion_tokens": 20},
        }

    await rig.trip(await rig.worker([ask], plugin=rig.plugin(prices={"house": (1000, 2000)})))
