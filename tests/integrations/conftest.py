import json

import pytest

from tripgate.testing import Reply


@pytest.fixture
def calling_a_tool(model):
    """The model first asks for the weather tool, with no text, and then repeats what the tool said."""

    def answer(prompt):
        request = model.calls[-1].request
        if request["messages"][-1]["role"] == "tool":
            return f"It is {prompt}."
        function = {"name": "weather", "arguments": json.dumps({"city": "Oslo"})}
        message = {
            "role": "assistant",
            "tool_calls": [{"index": 0, "id": "c1", "type": "function", "function": function}],
        }
        envelope = {"id": "scripted", "created": 1, "model": "scripted"}
        choice = {"index": 0, "finish_reason": "tool_calls"}
        if request.get("stream"):
            chunk = {**envelope, "object": "chat.completion.chunk", "choices": [{**choice, "delta": message}]}
            return Reply(200, iter([chunk, b"[DONE]"]))
        return Reply(
            200, {**envelope, "object": "chat.completion", "choices": [{**choice, "message": message}]}
        )

    model.answer = answer
