"""Gemini's generateContent: camelCase on the wire, snake_case in the SDK."""

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.fields import get, get_list, get_text, has, holds_only, is_sdk_object
from tripgate.circuits.judging.reply import ModelReply
from tripgate.circuits.judging.verdict import noop, refused

FILTERED = frozenset({
    "SAFETY", "RECITATION", "LANGUAGE", "BLOCKLIST", "PROHIBITED_CONTENT", "SPII", "IMAGE_SAFETY",
    "IMAGE_PROHIBITED_CONTENT", "IMAGE_RECITATION", "ESCALATION", "MODEL_ARMOR",
})  # fmt: skip
_BROKEN_CALL = ("MALFORMED_FUNCTION_CALL", "UNEXPECTED_TOOL_CALL", "TOO_MANY_TOOL_CALLS")
_FAILED = ("MALFORMED_RESPONSE", "PUP_LIMITED_DISABLED")
_KEYS = frozenset({
    "usageMetadata", "usage_metadata", "modelVersion", "model_version", "responseId", "response_id", "createTime",
    "create_time", "promptFeedback", "prompt_feedback", "sdk_http_response", "modelStatus", "model_status",
    "automatic_function_calling_history", "candidates",
})  # fmt: skip
_CANDIDATE_KEYS = frozenset({"index", "finishReason", "finish_reason", "safetyRatings", "safety_ratings"})


def matches(output: object) -> bool:
    if is_sdk_object(output, "google", "GenerateContentResponse") or block_reason(output):
        return True
    is_counted = get(_usage(output), "promptTokenCount", "prompt_token_count", "totalTokenCount") is not None
    if candidates := get_list(output, "candidates"):
        content = get(candidates[0], "content")
        return (
            get_text(candidates[0], "finishReason", "finish_reason").isupper()
            or has(content, "parts")
            or get_text(content, "role") == "model"
            or (is_counted and holds_only(candidates[0], _CANDIDATE_KEYS))
        )
    if has(output, "candidates") and (has(output, "modelVersion") or has(output, "promptFeedback")):
        return True
    # Embeddings and users' own results carry these counts too.
    return is_counted and holds_only(output, _KEYS) and get(output, "embedding", "embeddings") is None


def read(output: object) -> list[ModelReply]:
    if block_reason(output) not in ("", "BLOCKED_REASON_UNSPECIFIED", "BLOCK_REASON_UNSPECIFIED"):
        return [ModelReply(settled=refused(signatures.CONTENT_FILTERED))]
    return [_read_candidate(candidate, _usage(output)) for candidate in get_list(output, "candidates")]


def _usage(output: object) -> object:
    return get(output, "usageMetadata", "usage_metadata")


def block_reason(output: object) -> str:
    return get_text(get(output, "promptFeedback", "prompt_feedback"), "blockReason", "block_reason")


def _read_candidate(candidate: object, usage: object) -> ModelReply:
    reason = get_text(candidate, "finishReason", "finish_reason")
    ratings = get_list(candidate, "safetyRatings", "safety_ratings")
    if reason in FILTERED or any(get(rating, "blocked") is True for rating in ratings):
        return ModelReply(settled=refused(signatures.CONTENT_FILTERED))
    if reason in _BROKEN_CALL:
        return ModelReply(settled=noop(signatures.BROKEN_TOOL_CALL))
    if reason in _FAILED:
        return ModelReply(settled=noop(signatures.ERROR_IN_RESPONSE))
    # The wire format leaves out a count of zero.
    tokens = get(usage, "candidatesTokenCount", "candidates_token_count") or 0
    reply = ModelReply(
        reasoned=bool(get(usage, "thoughtsTokenCount", "thoughts_token_count")),
        cut_off=reason == "MAX_TOKENS",
        unfinished=reason == "CONTINUATION",
        completion_tokens=None if usage is None else tokens,
    )
    for part in get_list(get(candidate, "content"), "parts"):
        _read_part(part, reply)
    return reply


def _read_part(part: object, reply: ModelReply) -> None:
    if get(part, "thought"):
        reply.reasoned = True
    elif (call := get(part, "functionCall", "function_call")) is not None:
        reply.add_call(get_text(call, "name"), get(call, "args"))
    elif (
        get(get(part, "inlineData", "inline_data"), "data")
        or get(part, "fileData", "file_data", "executableCode", "executable_code")
        or get(part, "codeExecutionResult", "code_execution_result")
    ):
        reply.media.append(part)
    else:
        transcription = get(part, "audioTranscription", "audio_transcription")
        reply.texts.append(get_text(part, "text") or get_text(transcription, "text"))
