"""A model that stores conversations as OpenAI's Responses API does, for `Endpoint.answer`."""

import json

from tests.stacks.cloud_models import ToolCall
from tests.stacks.support import GOOD, unique


class Conversations:
    """Takes each turn from `script`, and refuses a request while a stored tool call has no output."""

    def __init__(self):
        self.script, self.stored, self.heard = [], {}, []

    def __call__(self, request):
        conversation, previous = request.get("conversation"), request.get("previous_response_id")
        if previous is not None and previous not in self.stored:
            return 400
        history = [*self.stored.get(conversation or previous, []), *request.get("input", [])]
        calls, outputs = (
            {item["call_id"] for item in history if item.get("type") == kind}
            for kind in ("function_call", "function_call_output")
        )
        if calls != outputs:
            return 400
        turn = self.script.pop(0) if self.script else GOOD
        if isinstance(turn, int):
            return turn
        name, item = f"resp_{unique()}", _item(turn)
        self.heard = [json.dumps(it["content"]) for it in history if it.get("role") == "user"]
        self.stored[conversation or name] = [*history, item]
        return {
            "id": name,
            "object": "response",
            "created_at": 1,
            "model": "scripted",
            "status": "completed",
            "output": [item],
            "conversation": conversation and {"id": conversation},
            "parallel_tool_calls": False,
            "tool_choice": "auto",
            "tools": [],
        }

    def times_heard(self, words):
        """In the conversation of the latest request that was answered."""
        return sum(words in said for said in self.heard)


def _item(turn):
    if isinstance(turn, ToolCall):
        call = {"call_id": unique(), "name": turn.name, "arguments": turn.json}
        return {"type": "function_call", "id": f"fc_{unique()}", "status": "completed", **call}
    content = [{"type": "output_text", "text": turn, "annotations": []}]
    return {
        "type": "message",
        "id": f"msg_{unique()}",
        "role": "assistant",
        "status": "completed",
        "content": content,
    }
