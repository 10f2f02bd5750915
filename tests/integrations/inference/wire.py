"""OpenAI's chat format, for what a scripted model's plain text cannot say."""

from tripgate.testing import Reply


def completion(finish_reason="stop", **message):
    choice = {"index": 0, "message": {"role": "assistant", **message}, "finish_reason": finish_reason}
    return Reply(200, {"object": "chat.completion", "choices": [choice]})


def chunk(finish_reason=None, **delta):
    choice = {"index": 0, "delta": delta, "finish_reason": finish_reason}
    return {"object": "chat.completion.chunk", "choices": [choice]}


def streamed(*events):
    return lambda _: Reply(200, iter(events))
