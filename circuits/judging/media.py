"""Embeddings, images and transcriptions: responses that are only asked whether they hold anything."""

from collections.abc import Mapping, Sized

from tripgate.circuits.judging.fields import first, get, get_list, get_text, has, holds_only, is_sdk_object

_VECTOR_FIELDS = ("embeddings", "embedding", "embeddingsByType")
_EMBEDDING_KEYS = frozenset({
    *_VECTOR_FIELDS, "usageMetadata", "usage_metadata", "metadata", "sdk_http_response", "inputTextTokenCount",
    "model", "total_duration", "load_duration", "prompt_eval_count", "meta", "usage",
})  # fmt: skip
_COHERE_KEYS = _EMBEDDING_KEYS | {"id", "texts", "images", "response_type"}
_IMAGE_MARKS = ("background", "output_format")
_IMAGE_KEYS = frozenset({*_IMAGE_MARKS, "created", "data", "quality", "size", "usage", "model"})
_PICTURE_KEYS = frozenset({"b64_json", "url", "revised_prompt", "media_type", "mime_type", "index"})
_TRANSCRIPT_KEYS = frozenset(
    {"text", "task", "language", "languages", "duration", "segments", "words", "usage", "logprobs", "model"}
    | {"finish_reason", "x_groq"}
)
_VECTOR_DEPTH = 4


def has_media(output: object) -> bool | None:
    """Whether a response of one of these kinds holds anything, or None if it is of no such kind."""
    if isinstance(output, (list, tuple)):
        last = output[-1] if output else None
        is_transcript = get_text(last, "type") == "transcript.text.done"
        return bool(get_text(last, "text").strip()) if is_transcript else None
    if _is_embedding_list(output):
        return any(_has_vector(item) for item in get_list(output, "data"))
    if _is_vertex_embeddings(output):
        return any(_has_vector(get(each, "embeddings")) for each in get_list(output, "predictions"))
    if _is_embedding(output):
        return any(_has_vector(get(output, name)) for name in _VECTOR_FIELDS)
    if _is_images(output):
        return any(get(it, "b64_json") or get(it, "url") for it in get_list(output, "data"))
    if is_sdk_object(output, "google", "GenerateImagesResponse"):
        # A picture that a filter withheld is listed with its reason, and is no sign of an outage.
        return bool(get_list(output, "generated_images"))
    if _is_transcription(output):
        return any(get_text(it, "text").strip() for it in (output, *get_list(output, "segments")))
    return None


def _is_embedding_list(output: object) -> bool:
    """Lists of files, search results and reranks come in the same envelope."""
    if is_sdk_object(output, "openai", "CreateEmbeddingResponse") or is_sdk_object(
        output, "litellm", "EmbeddingResponse"
    ):
        return True
    if get_text(output, "object") != "list" or not has(output, "data"):
        # Some servers leave `object` out.
        item = first(output, "data")
        is_metered = has(get(output, "usage"), "prompt_tokens") or has(get(output, "usage"), "total_tokens")
        return is_metered and has(item, "embedding") and has(item, "index")
    if (item := first(output, "data")) is not None:
        return get_text(item, "object") == "embedding" or (has(item, "embedding") and has(output, "model"))
    model = get_text(output, "model").lower()
    return "rank" not in model and (
        "embed" in model or "voyage" in model or has(get(output, "usage"), "prompt_tokens")
    )


def _is_vertex_embeddings(output: object) -> bool:
    embeddings = get(first(output, "predictions"), "embeddings")
    return has(embeddings, "values") and has(embeddings, "statistics")


def _is_embedding(output: object) -> bool:
    if is_sdk_object(output, "google", "EmbedContentResponse"):
        return True
    if get(output, *_VECTOR_FIELDS) is None:
        return False
    is_cohere = has(output, "response_type") or (has(output, "texts") and has(output, "meta"))
    return holds_only(output, _COHERE_KEYS if is_cohere else _EMBEDDING_KEYS)


def _has_vector(node: object, depth: int = _VECTOR_DEPTH) -> bool:
    if node is None:
        return False
    if not depth:
        return True
    if isinstance(node, (list, tuple)):
        return any(_has_vector(member, depth - 1) for member in node)
    for name in ("embedding", "values"):
        if has(node, name) and not callable(inner := get(node, name)):
            return _has_vector(inner, depth - 1)
    # Cohere keeps a list for each type of number.
    members = node if isinstance(node, Mapping) else getattr(node, "__dict__", None)
    if members is not None:
        return any(_has_vector(member, depth - 1) for member in members.values())
    return not isinstance(node, Sized) or len(node) > 0


def _is_images(output: object) -> bool:
    if is_sdk_object(output, "openai", "ImagesResponse"):
        return True
    if not isinstance(get(output, "data"), list) or not holds_only(output, _IMAGE_KEYS):
        return False
    pictures, created = get_list(output, "data"), get(output, "created")
    is_marked = (type(created) is int and (created > 0 or has(output, "usage"))) or has(
        output, "output_format"
    )
    return (is_marked or has(first(output, "data"), "b64_json")) and all(
        isinstance(it, Mapping) and holds_only(it, _PICTURE_KEYS) for it in pictures
    )


def _is_transcription(output: object) -> bool:
    """A dict that has only `text` may as well be the user's."""
    classes = (
        "Transcription",
        "TranscriptionVerbose",
        "TranscriptionDiarized",
        "Translation",
        "TranslationVerbose",
    )
    if is_sdk_object(output, "openai", *classes) or is_sdk_object(output, "litellm", "TranscriptionResponse"):
        return True
    if not isinstance(get(output, "text"), str) or not holds_only(output, _TRANSCRIPT_KEYS):
        return False
    return (
        get_text(output, "task") == "transcribe"
        or get_text(get(output, "usage"), "type") in ("tokens", "duration")
        or (has(output, "segments") and (has(output, "language") or has(output, "duration")))
        or (has(output, "logprobs") and has(output, "usage"))
    )
