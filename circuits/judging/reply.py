"""One choice of a provider's response, in terms that no longer depend on the provider."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.json_text import parse_json
from tripgate.circuits.judging.verdict import Verdict, noop


@dataclass(frozen=True, slots=True)
class ToolCall:
    """A well-formed request to run a tool. `arguments` is a dict, or text for a free-form tool."""

    name: str
    arguments: Any


@dataclass(slots=True)
class ModelReply:
    texts: list[str] = field(default_factory=list)
    messages: list[str] = field(default_factory=list)
    """The same text message by message, where a response can hold several."""
    calls: list[ToolCall] = field(default_factory=list)
    media: list[object] = field(default_factory=list)
    """Images, audio, files and kinds of output that are newer than this code."""
    reasoned: bool = False
    cut_off: bool = False
    ended_early: bool = False
    """It is from a stream that stopped with no finish reason."""
    promised_call: bool = False
    unfinished: bool = False
    """The provider will carry on when asked, so there is nothing to judge yet."""
    completion_tokens: object = None
    parsed: object = None
    """The answer, where a framework has already parsed it."""
    unmarked: bool = False
    """Nothing in it names a provider, so it may also be JSON that the user has parsed."""
    settled: Verdict | None = None
    """The verdict, when it does not depend on the text."""

    def add_call(self, name: str, arguments: object) -> None:
        # Servers send "" or null for a tool without parameters, but a cut-off call looks the same.
        if isinstance(arguments, str) and (arguments.strip() or self.cut_off):
            parsed = parse_json(arguments)
            if parsed is None:
                self.break_call()
                return
            arguments = parsed.value
        elif isinstance(arguments, str):
            arguments = None
        if name.strip() and (arguments is None or isinstance(arguments, Mapping)):
            self.calls.append(ToolCall(name, arguments or {}))
        else:
            self.break_call()

    def break_call(self) -> None:
        self.settled = self.settled or noop(signatures.BROKEN_TOOL_CALL)
