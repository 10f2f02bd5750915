"""The steps that every output goes through, whatever is expected of it."""

import codecs
import copy
import re
from collections.abc import Mapping
from dataclasses import replace
from datetime import date, time, timedelta
from enum import Enum
from numbers import Number
from typing import Self
from uuid import UUID

from tripgate.circuits.judging import signatures
from tripgate.circuits.judging.formats import read_response
from tripgate.circuits.judging.json_text import parse_json
from tripgate.circuits.judging.lists import read_list
from tripgate.circuits.judging.media import has_media
from tripgate.circuits.judging.normalize import strip_reasoning, unfence
from tripgate.circuits.judging.repetition import is_looping
from tripgate.circuits.judging.reply import ModelReply, ToolCall
from tripgate.circuits.judging.verdict import Verdict, noop, unread, usable

_BEST_FIRST = ("usable", "refused", "noop")
_HOLDS_NO_TEXT = (Number, Enum, date, time, timedelta, UUID)
_LEAKED_CALL = re.compile(r"<tool_call>\s*+(?=\{|</tool_call>|\Z)")


class Contract:
    """What `expect="text"` asks for. Other contracts override the parts in which they differ."""

    empty = signatures.TEXT_EMPTY
    takes_calls = True
    takes_media = True
    allow_cut_off = True
    allow_unfinished = False

    def allowing(self, *, cut_off: bool, unfinished: bool) -> Self:
        changed = copy.copy(self)
        changed.allow_cut_off, changed.allow_unfinished = cut_off, unfinished
        return changed

    def judge_answer(self, answer: str, cut_off: bool) -> Verdict:
        """Judge text that is not empty and has had its reasoning taken off."""
        if is_looping(answer, cut_off):
            return noop(signatures.REPETITION)
        return usable(unfence(answer))

    def judge_value(self, value: object) -> Verdict:
        """Judge what is neither text nor a provider's response."""
        if value is None or (isinstance(value, Mapping) and not value):
            return noop(self.empty)
        is_vector = isinstance(value, (list, tuple)) and value and all(type(it) is float for it in value)
        return usable(value) if is_vector or isinstance(value, _HOLDS_NO_TEXT) else unread(value)

    def judge_calls(self, calls: list[ToolCall]) -> Verdict:
        return usable(calls)

    def describes_envelope(self, response: object) -> bool:
        """Whether this contract is about the provider's response itself and not the answer in it."""
        return False

    def accepts_whole(self, response: object, unmarked: bool) -> bool:
        """Whether what looks like a response is itself the value that was asked for."""
        return False


def judge_output(contract: Contract, output: object) -> Verdict:
    try:
        if isinstance(output, (bytes, bytearray, memoryview)):
            try:
                output = _decode(bytes(output))
            except UnicodeDecodeError:
                return usable(output) if contract.takes_media else noop(contract.empty)
        if isinstance(output, str):
            return _judge_reply(contract, ModelReply([output]))
        return _judge_structure(contract, output)
    except Exception:
        # An object that raises when it is looked at is of an unknown shape, and not known to be empty.
        return unread(output)


def is_cut_off(output: object) -> bool:
    """Whether it is a provider's response that stopped at the token limit."""
    return any(reply.cut_off for reply in _replies_in(output) or ())


def _replies_in(output: object) -> list[ModelReply] | None:
    return read_list(output) if isinstance(output, (list, tuple)) else read_response(output)


def _judge_structure(contract: Contract, output: object) -> Verdict:
    if output is None or isinstance(output, (int, float)):
        return contract.judge_value(output)
    replies = _replies_in(output)
    if replies is None:
        filled = has_media(output)
        if filled is None:
            return contract.judge_value(output)
        return replace(contract.judge_value(output), unread=False) if filled else noop(contract.empty)
    if contract.describes_envelope(output):
        contract = Contract().allowing(cut_off=contract.allow_cut_off, unfinished=contract.allow_unfinished)
    verdict = _best(contract, replies)
    if verdict.kind == "noop" and contract.accepts_whole(output, replies[0].unmarked):
        as_text = _best(Contract(), replies)
        return contract.judge_value(output) if as_text.kind == "usable" else verdict
    return verdict


def _best(contract: Contract, replies: list[ModelReply]) -> Verdict:
    verdicts = (_judge_reply(contract, reply) for reply in replies)
    return min(verdicts, key=lambda verdict: _BEST_FIRST.index(verdict.kind))


def _decode(data: bytes) -> str:
    is_utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    return data.decode("utf-16" if is_utf16 else "utf-8")


def _judge_reply(contract: Contract, reply: ModelReply) -> Verdict:
    if reply.settled:
        return reply.settled
    if reply.ended_early and not contract.allow_unfinished:
        return noop(signatures.STREAM_ENDED_EARLY)
    verdict = _judge_content(contract, reply)
    is_rejected = (
        verdict.kind == "usable" and reply.cut_off and not (contract.allow_cut_off or reply.unfinished)
    )
    return noop(signatures.CUT_OFF) if is_rejected else verdict


def _judge_content(contract: Contract, reply: ModelReply) -> Verdict:
    if reply.parsed is not None:
        return replace(contract.judge_value(reply.parsed), unread=False)
    answer, reasoned = strip_reasoning("".join(reply.texts))
    has_text = bool(unfence(answer))
    if not has_text:
        verdict = noop(_why_empty(contract, reply, reasoned))
    elif _is_broken_leaked_call(answer):
        verdict = noop(signatures.BROKEN_TOOL_CALL)
    else:
        verdict = contract.judge_answer(answer, reply.cut_off)
    if verdict.kind == "usable":
        return verdict
    if len(messages := [text for text in reply.messages if text.strip()]) > 1:
        # Two whole JSON values make none when they are joined. The SDK parses the first.
        apart = [_judge_content(contract, ModelReply([text], cut_off=reply.cut_off)) for text in messages]
        if verdict.signature != signatures.REPETITION and all(each.kind == "usable" for each in apart):
            return apart[0]
    if reply.calls and contract.takes_calls:
        return contract.judge_calls(reply.calls)
    if reply.media and contract.takes_media:
        return usable(reply.media)
    return usable(answer) if reply.unfinished else verdict


def _why_empty(contract: Contract, reply: ModelReply, reasoned: bool) -> str:
    if reply.calls or reply.media:
        return contract.empty
    if reply.promised_call:
        return signatures.BROKEN_TOOL_CALL
    if reasoned or reply.reasoned:
        return signatures.REASONING_ONLY
    return signatures.ZERO_COMPLETION if reply.completion_tokens == 0 else contract.empty


def _is_broken_leaked_call(answer: str) -> bool:
    """Servers hand back as text the tool calls that their own parser gave up on."""
    opening = _LEAKED_CALL.match(answer)
    return opening is not None and not parse_json(answer[opening.end() :].partition("</tool_call>")[0])
