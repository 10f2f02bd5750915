"""An activity that takes a blank response apart crashes, where `judge` would have found a no-op.

The response is looked for in the exception and in the variables that the crashed statement was computed from.
When in doubt, the crash is a bug.
"""

import re
from collections.abc import Iterator
from json import JSONDecodeError
from typing import Any

from tripgate.circuits.faults.fault import Fault
from tripgate.circuits.faults.frames import Call, Flow, calls_in
from tripgate.circuits.faults.held import as_response, is_message, members
from tripgate.circuits.faults.origins import is_model_library
from tripgate.circuits.faults.responses import sort_verdict
from tripgate.circuits.judging import Expect, judge
from tripgate.circuits.judging.contracts import is_type
from tripgate.circuits.judging.fields import is_sdk_object

_MOST_EXCEPTIONS = 8
_MOST_FRAMES = 40
_MOST_VARIABLES = 200
_NOT_THE_ACTIVITY = ("tripgate.", "temporalio.", "asyncio.", "concurrent.", "pydantic.", "json.")
_HELD_BY_EXCEPTIONS = ("last_completion", "raw_response", "raw_message")
_LIBRARIES_RAISE = (ValueError, TypeError, LookupError, AttributeError)
_ANSWER_FIELDS = frozenset({
    "choices", "message", "content", "text", "candidates", "parts", "output", "outputs", "output_text", "response",
    "tool_calls", "function", "function_call", "arguments", "input", "toolUse", "parsed", "data", "embedding",
    "embeddings", "values", "images", "b64_json", "url", "generation", "generations", "results", "strip",
})  # fmt: skip
_NOTHING_TO_CONVERT = re.compile(
    r"not enough values to unpack|(?:invalid literal|could not convert).*: '(?:\s|\\[nrt])*'$"
    r"|(?:''|None) is not (?:a valid|in list)|substring not found|\w+\(\) .*(?:empty sequence|is empty)"
)
_EMPTY_RESULT = re.compile(
    r"no (?:embedding|image|transcript)\w* (?:data |url )?(?:(?:was |were )?(?:received|found|returned)|in )",
    re.IGNORECASE,
)


def is_empty_result(error: BaseException) -> bool:
    """Whether an SDK raised this because it got no embedding, image or transcription, or no choice."""
    if not _raised_by_a_library(error):
        return False
    call = calls_in(error)[-1]
    # LangChain's models take the first generation of a result that no variable holds.
    if call.module.startswith("langchain_core.language_models.") and isinstance(error, IndexError):
        return call.function in ("invoke", "ainvoke")
    return bool(_EMPTY_RESULT.match(_message(error)))


def sort_crash(chain: list[BaseException], expect: Expect) -> Fault | None:
    """None unless the last of `chain`, an exception and its causes, came of unpacking a blank response."""
    chain = chain[-_MOST_EXCEPTIONS:]
    held = [found for error in chain for found in _held_by(error)]
    anywhere = _unpacking_can_cause(chain[-1])
    # A library checks before it unpacks, and raises in words of its own.
    if not (
        held or anywhere or (_raised_by_a_library(chain[-1]) and isinstance(chain[-1], _LIBRARIES_RAISE))
    ):
        return None
    responses = held[:1] or _unpacked(chain, anywhere)
    if not responses or any(map(_is_good, responses)):
        return None
    # The user's checker and validators are not run: a blank response never reaches them anyway.
    named = expect if isinstance(expect, str) else "json" if expect is not str and is_type(expect) else "text"
    return sort_verdict(judge(min(responses, key=is_message), named))


def _held_by(error: BaseException) -> list[object]:
    if not is_model_library(type(error).__module__):
        return []
    return _responses([vars(error).get(name) for name in _HELD_BY_EXCEPTIONS])


def _unpacking_can_cause(error: BaseException) -> bool:
    message = _message(error)
    if isinstance(error, AttributeError):
        return message.startswith("'NoneType'") or error.name in _ANSWER_FIELDS
    if isinstance(error, TypeError):
        return "None" in message
    if isinstance(error, KeyError):
        return message in _ANSWER_FIELDS
    return (
        isinstance(error, (IndexError, StopIteration, JSONDecodeError, AssertionError))
        or is_sdk_object(error, "pydantic_core", "ValidationError")
        or (isinstance(error, ValueError) and bool(_NOTHING_TO_CONVERT.match(message)))
    )


def _unpacked(chain: list[BaseException], anywhere: bool) -> list[object]:
    """The responses that the innermost frame to work on any was working on: a library's, unless `anywhere`."""
    frames = [
        (call, call.variables())
        for error in chain
        for call in calls_in(error)
        if not call.module.startswith(_NOT_THE_ACTIVITY)
    ][-_MOST_FRAMES:]
    frames = [(call, variables) for call, variables in frames if len(variables) <= _MOST_VARIABLES]
    not_answers = {id(value) for frame in frames for value in _not_answers(*frame)}
    for call, variables in reversed(frames):
        if is_model_library(call.module):
            found = _in_a_library(variables, not_answers)
        else:
            found = _read_by_the_statement(call.flow(), variables, not_answers) if anywhere else []
        if found:
            return found
    return []


def _not_answers(call: Call, variables: dict[str, Any]) -> Iterator[object]:
    """What a loop is at, which may be one chunk of a stream, and the conversation that a function was given."""
    flow = call.flow()
    yield from (variables.get(each.name) for each in flow.assignments if each.by_loop)
    for name, value in variables.items():
        if flow.assigned_at(name) < 0:
            lists = [each for each in (value, *members(value, flow.attributes)) if type(each) is list]
            turns = (turn for each in lists for turn in members(each))
            yield from (turn for turn in turns if as_response(turn) is turn and is_message(turn))


def _in_a_library(variables: dict[str, Any], not_answers: set[int]) -> list[object]:
    values = [value for value in variables.values() if id(value) not in not_answers and not _is_a_form(value)]
    listed = [member for value in values if type(value) is list for member in members(value)]
    return _responses(values + [it for it in listed if is_sdk_object(it, "langchain_core", "Generation")])


def _is_a_form(value: object) -> bool:
    """LiteLLM and Google's SDK make an empty response before they send the request, to fill in later."""
    cls = type(value)
    return cls.__module__.startswith("litellm.") or (
        cls.__module__.startswith("google.genai.") and getattr(value, "model_fields_set", None) == set()
    )


def _read_by_the_statement(flow: Flow, variables: dict[str, Any], not_answers: set[int]) -> list[object]:
    found: list[object] = []
    latest, pending, seen = -1, sorted(flow.reads), set()
    while pending:
        if (name := pending.pop()) in seen or name not in variables:
            continue
        seen.add(name)
        value = variables[name]
        if type(value) is str and _is_good(value):
            continue  # Whatever this came from, it was not a blank response.
        direct = [] if id(value) in not_answers else _responses([value])
        responses = direct or [
            each
            for each in _responses(members(value, flow.attributes))
            if not (is_message(each) and (type(value) in (list, tuple) or id(each) in not_answers))
        ]
        if responses:
            found, latest = found + responses, max(latest, flow.assigned_at(name))
        # OpenAI's message leaves the reason for stopping in the response around it.
        if not direct or is_sdk_object(value, "openai", "ChatCompletionMessage"):
            pending += sorted(flow.sources(name))
    if not found:
        return []
    # A good response that came later shows that the model has answered since.
    later = _responses([value for name, value in variables.items() if flow.assigned_at(name) > latest])
    return found + [each for each in later if _is_good(each)]


def _responses(values: list[Any]) -> list[object]:
    return [response for response in map(as_response, values) if response is not None]


def _is_good(response: object) -> bool:
    return judge(response).kind == "usable"


def _raised_by_a_library(error: BaseException) -> bool:
    # A missing attribute of an SDK's object is raised in the SDK too, though the activity asked for it.
    return any(is_model_library(it.module) and it.function != "__getattr__" for it in calls_in(error)[-1:])


def _message(error: BaseException) -> str:
    return error.args[0][:400] if error.args and type(error.args[0]) is str else ""
