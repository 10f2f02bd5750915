"""Responses in each provider's wire format, and as the objects its SDK would make of them."""

import json

import anthropic
import ollama
from google.genai import types as genai
from openai.types.chat import ChatCompletion
from openai.types.responses import Response


def chat(text=None, *, finish="stop", tokens=5, **message):
    choice = {
        "index": 0,
        "message": {"role": "assistant", "content": text, **message},
        "finish_reason": finish,
    }
    usage = {"prompt_tokens": 9, "completion_tokens": tokens, "total_tokens": 9 + tokens}
    return {
        "id": "c",
        "object": "chat.completion",
        "created": 1,
        "model": "m",
        "choices": [choice],
        "usage": usage,
    }


def responses(*items, status="completed", tokens=5, **fields):
    body = {"id": "resp_1", "object": "response", "status": status, "output": list(items)}
    return {**body, "usage": {"input_tokens": 9, "output_tokens": tokens}, **fields}


def output_message(text, **fields):
    return {
        "type": "message",
        "role": "assistant",
        "content": [{"type": "output_text", "text": text}],
        **fields,
    }


def claude(*blocks, stop="end_turn", tokens=5):
    body = {"id": "msg_1", "type": "message", "role": "assistant", "model": "m", "content": list(blocks)}
    return {**body, "stop_reason": stop, "usage": {"input_tokens": 9, "output_tokens": tokens}}


def gemini(*parts, finish="STOP", tokens=5):
    candidate = {"content": {"role": "model", "parts": list(parts)}, "finishReason": finish}
    return {
        "candidates": [candidate],
        "usageMetadata": {"promptTokenCount": 9, "candidatesTokenCount": tokens},
    }


def ollama_chat(text="", *, reason="stop", tokens=5, **message):
    message = {"role": "assistant", "content": text, **message}
    return {"model": "m", "message": message, "done": True, "done_reason": reason, "eval_count": tokens}


def ollama_generate(text="", *, reason="stop", tokens=5, **fields):
    return {
        "model": "m",
        "response": text,
        "done": True,
        "done_reason": reason,
        "eval_count": tokens,
        **fields,
    }


def bedrock(*blocks, stop="end_turn", tokens=5):
    output = {"message": {"role": "assistant", "content": list(blocks)}}
    return {"output": output, "stopReason": stop, "usage": {"inputTokens": 9, "outputTokens": tokens}}


def saying(text, *, cut_off=False, tokens=5):
    """One text in every format."""
    return [
        chat(text, finish="length" if cut_off else "stop", tokens=tokens),
        responses(output_message(text), status="incomplete" if cut_off else "completed", tokens=tokens),
        claude({"type": "text", "text": text}, stop="max_tokens" if cut_off else "end_turn", tokens=tokens),
        gemini({"text": text}, finish="MAX_TOKENS" if cut_off else "STOP", tokens=tokens),
        ollama_chat(text, reason="length" if cut_off else "stop", tokens=tokens),
        ollama_generate(text, reason="length" if cut_off else "stop", tokens=tokens),
        bedrock({"text": text}, stop="max_tokens" if cut_off else "end_turn", tokens=tokens),
    ]


def calling(name, arguments):
    """One tool call in every format."""
    function = {"name": name, "arguments": json.dumps(arguments)}
    return [
        chat(tool_calls=[{"id": "1", "type": "function", "function": function}], finish="tool_calls"),
        chat(function_call=function, finish="function_call"),
        responses({"type": "function_call", "call_id": "1", **function}),
        claude({"type": "tool_use", "id": "1", "name": name, "input": arguments}, stop="tool_use"),
        gemini({"functionCall": {"name": name, "args": arguments}}),
        ollama_chat(tool_calls=[{"function": {"name": name, "arguments": arguments}}]),
        bedrock({"toolUse": {"toolUseId": "1", "name": name, "input": arguments}}, stop="tool_use"),
    ]


def as_sdk_object(body):
    """None where the SDK has no type. OpenAI's and Anthropic's clients construct without validating."""
    if not isinstance(body, dict) or "stopReason" in body:
        return None
    if body.get("object") == "response":
        return Response.construct(**body)
    if body.get("type") in ("message", "error"):
        return anthropic.types.Message.construct(**body)
    if "candidates" in body or "promptFeedback" in body:
        return genai.GenerateContentResponse.model_validate(body)
    if "done" in body:
        return ollama.ChatResponse(**body) if "message" in body else ollama.GenerateResponse(**body)
    return ChatCompletion.construct(**body)


def forms(body):
    """The body, its SDK object, and that object dumped again."""
    sdk_object = as_sdk_object(body)
    return [body] if sdk_object is None else [body, sdk_object, sdk_object.model_dump(warnings=False)]
