import pytest
from google.genai.types import GenerateContentResponse
from openai.types.chat import ChatCompletionChunk

from tests.judging.wire import output_message, responses
from tripgate import NoOp, gate, require_answer
from tripgate.circuits.judging import ToolCall, Verdict, judge


def chat(*deltas):
    choices = [{"index": 0, "delta": it} for it in deltas] + [
        {"index": 0, "delta": {}, "finish_reason": "stop"}
    ]
    return [{"object": "chat.completion.chunk", "choices": [choice]} for choice in choices]


def claude(block, *deltas):
    return [
        {"type": "message_start", "message": {"content": []}},
        {"type": "ping"},
        {"type": "content_block_start", "index": 0, "content_block": block},
        *({"type": "content_block_delta", "index": 0, "delta": delta} for delta in deltas),
        {"type": "message_stop"},
    ]


def strands(start, *deltas):
    return [
        {"messageStart": {"role": "assistant"}},
        {"contentBlockStart": {"start": start}},
        *({"contentBlockDelta": {"delta": delta}} for delta in deltas),
        {"messageStop": {"stopReason": "end_turn"}},
        {"metadata": {"usage": {"inputTokens": 3, "outputTokens": 2}}},
    ]


def cohere(kind, *messages):
    events = [{"type": kind, "index": 0, "delta": {"message": message}} for message in messages]
    return [*events, {"type": "message-end", "delta": {"finish_reason": "COMPLETE"}}]


def ollama(*texts):
    chunks = [
        {"model": "m", "message": {"role": "assistant", "content": text}, "done": False} for text in texts
    ]
    return [*chunks, {"model": "m", "message": {"role": "assistant", "content": ""}, "done": True}]


def saying(*texts):
    gemini = [{"candidates": [{"content": {"parts": [{"text": text}]}}]} for text in texts]
    gemini[-1]["candidates"][0]["finishReason"] = "STOP"
    chunks = chat(*({"content": text} for text in texts))
    return [
        chunks,
        [ChatCompletionChunk.construct(**chunk) for chunk in chunks],
        gemini,
        [GenerateContentResponse.model_validate(chunk) for chunk in gemini],
        [
            {"type": "response.output_item.done", "item": output_message("".join(texts))},
            {"type": "response.completed", "response": responses()},
        ],
        claude({"type": "text", "text": ""}, *({"type": "text_delta", "text": text} for text in texts)),
        strands({}, *({"text": text} for text in texts)),
        cohere("content-delta", *({"content": {"text": text}} for text in texts)),
        ollama(*texts),
        [{"outputText": text, "index": 0} for text in texts],
        [{"type": "AIMessageChunk", "content": text} for text in texts],
    ]


def calling(*pieces):
    functions = [{"name": "find"}, *({"arguments": piece} for piece in pieces)]
    return [
        chat(*({"tool_calls": [{"index": 0, "function": it}]} for it in functions)),
        claude({"type": "tool_use", "name": "find", "input": {}}, *({"partial_json": it} for it in pieces)),
        strands({"toolUse": {"name": "find"}}, *({"toolUse": {"input": piece}} for piece in pieces)),
        cohere("tool-call-delta", *({"tool_calls": {"function": it}} for it in functions)),
        [
            {
                "type": "AIMessageChunk",
                "content": "",
                "tool_call_chunks": [{**it, "args": it.get("arguments")}],
            }
            for it in functions
        ],
    ]


def test_text_is_put_together_before_it_is_judged():
    for stream in saying('{"shelf"', ": 4}"):
        assert judge(stream, "json") == Verdict("usable", None, {"shelf": 4}), stream
    for stream in saying("", " ") + saying("<thi", "nk>Hmm."):
        assert judge(stream).kind == "noop", stream


def test_tool_call_is_put_together_before_it_is_judged():
    for stream in calling('{"title":', '{"a": 1}', "}"):
        assert judge(stream).value == [ToolCall("find", {"title": {"a": 1}})], stream
    for stream in calling('{"title":'):
        assert judge(stream).signature == "inference_tool_call_broken", stream


def test_calls_that_share_an_index_stay_apart():
    call = {"tool_calls": [{"index": 0, "function": {"name": "find", "arguments": "{}"}}]}
    assert judge(chat(call, call)).value == [ToolCall("find", {})] * 2


@pytest.mark.parametrize(
    "error", [{"type": "error", "message": "Busy"}, {"throttlingException": {"message": "Busy"}}]
)
def test_error_event_after_some_text_is_a_noop(error):
    assert {judge([*stream, error]).signature for stream in saying("The")} == {"inference_error_in_response"}


def test_responses_stream_that_never_ends_is_a_noop_unless_it_runs_in_the_background():
    def opened(**fields):
        return [{"type": "response.created", "response": responses(status="in_progress", **fields)}]

    assert judge(opened()).kind == "noop"
    assert judge(opened(background=True)).kind == "usable"


@pytest.mark.parametrize(
    "stream",
    [
        chat({"content": "The"})[:-1],
        claude({"type": "text", "text": ""}, {"type": "text_delta", "text": "The"})[:-1],
        strands({}, {"text": "The"})[:-2],
        cohere("content-delta", {"content": {"text": "The"}})[:-1],
        [{"candidates": [{"content": {"parts": [{"text": "The"}]}}]}],
        ollama("The")[:-1],
    ],
)
def test_stream_with_no_finish_reason_is_a_failure_unless_that_is_allowed(stream):
    assert judge(stream).signature == "inference_stream_ended_early"
    assert judge(stream, allow_unfinished=True) == Verdict("usable", None, "The")


def test_usage_ends_a_chat_stream_unless_every_chunk_has_it():
    first, second = chat({"content": "The"}, {"content": " end"})[:-1]
    usage = {"usage": {"completion_tokens": 2}}
    assert judge([first, second | usage]).value == "The end"
    assert judge([first | usage, second | usage]).signature == "inference_stream_ended_early"


def test_text_cut_at_the_token_limit_is_usable_unless_that_is_forbidden():
    stream = chat({"content": "The"})
    assert judge(stream, allow_cut_off=False).kind == "usable"
    stream[-1]["choices"][0]["finish_reason"] = "length"
    assert judge(stream).kind == "usable"
    assert judge(stream, allow_cut_off=False).signature == "inference_output_cut_off"


@pytest.mark.parametrize(
    ("reason", "switch", "by_default"),
    [("length", {"allow_cut_off": False}, "usable"), (None, {"allow_unfinished": True}, "noop")],
)
def test_a_gate_and_require_answer_take_the_same_switches(reason, switch, by_default):
    choice = {"index": 0, "delta": {"content": "Some text"}, "finish_reason": reason}
    stream = [{"object": "chat.completion.chunk", "choices": [choice]}]

    def kinds(**options):
        gated = gate("a", "b", fallback=lambda: None, **options).template.judge(stream).kind
        try:
            return {gated, require_answer(stream, **options) and "usable"}
        except NoOp:
            return {gated, "noop"}

    assert kinds() == {by_default}
    assert kinds(**switch) == {"usable", "noop"} - {by_default}
