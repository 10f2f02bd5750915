"""Decide whether a model's output is an answer, a no-op or a refusal."""

from tripgate.circuits.judging.contracts import Expect, judge, judge_for
from tripgate.circuits.judging.reply import ToolCall
from tripgate.circuits.judging.verdict import NoOp, Verdict

__all__ = ["Expect", "NoOp", "ToolCall", "Verdict", "judge", "judge_for"]
