"""How a task is posed and a reply is graded: the defaults for text and JSON, and the order of the gates."""

from __future__ import annotations

import hashlib
import json
import re
from collections.abc import Awaitable
from typing import Any

from tripgate.circuits.judging import NoOp, judge
from tripgate.circuits.judging.json_text import find_json
from tripgate.circuits.judging.normalize import unfence
from tripgate.routing.pool import Executor
from tripgate.routing.rounds.protocol import Graded, Seat
from tripgate.routing.rounds.rules import fraction
from tripgate.routing.rounds.similarity import bounds, identical, similarity
from tripgate.routing.rounds.tasks import Answer, Assignment, Task

_PROBE_FIELD = "probe"
_MAX_DEPTH = 32
_MAX_DIGEST_LENGTH = 256


class Checks:
    """Subclass it to replace any step. The methods run in activities, and only `prepare` may be async."""

    def eligible(self, task: Task, executor: Executor) -> bool:
        """Whether this executor may be given this task. The pool's filters do not apply."""
        return True

    def prepare(self, task: Task, nonce: bytes) -> tuple[str, str] | Awaitable[tuple[str, str]]:
        """The prompt to send, and the probe that a fresh answer to it will contain."""
        probe = hashlib.sha256(b"tripgate probe" + nonce).hexdigest()[:16]
        if task.expect == "json":
            request = f'Reply with one JSON object, and add this field to it: "{_PROBE_FIELD}": "{probe}"'
        else:
            request = f"End your reply with this code, on a line of its own: {probe}"
        return f"{task.prompt}\n\n{request}", probe

    def read(self, assignment: Assignment, output: Any) -> Any:
        """The answer in an output, without the probe. Raises ValueError if either is missing."""
        verdict, probe = judge(output), assignment.probe
        if verdict.kind != "usable":
            raise ValueError(verdict.signature)
        value = verdict.value
        if assignment.task.expect == "json":
            return _read_json(value, probe)
        if not isinstance(value, str):
            raise ValueError("not text")
        # A label that the model put before the code, as in "Code: ...", is no part of the answer.
        marked = re.compile(
            rf"(?:\b(?:code|probe)\**:[*\s]{{0,6}})?[`*\"]{{0,3}}{re.escape(probe)}[`*\".]{{0,4}}", re.I
        )
        text, found = marked.subn("", value)
        if not found:
            raise ValueError("probe missing")
        if not (text := unfence(text.strip())):
            raise ValueError("nothing but the probe")
        return text

    def valid(self, task: Task, value: Any) -> bool:
        """False is a violation. By default, a JSON answer must have the fields that its task names."""
        named = [*task.weights, *(task.exact if isinstance(task.exact, list) else ())]
        return task.expect == "text" or all(isinstance(value, dict) and name in value for name in named)

    def valid_trace(self, assignment: Assignment, trace: Any) -> bool:
        """Asked of primaries, where the task wants a trace."""
        return bool(trace)

    def quality(self, task: Task, value: Any) -> float:
        """From 0 to 1. By default, its agreement with the known answer, with the benefit of any doubt."""
        if task.known is None:
            return 1
        if not _exact_parts_equal(task, value, known(task)):
            return 0
        return bounds(self.quick_agreement(task, value, known(task)))[1]

    def agreement(self, task: Task, a: Any, b: Any) -> float:
        """From 0 to 1, or `CANNOT_TELL`, and the same whichever answer comes first."""
        return similarity(a, b, task.weights, task.prompt)

    def quick_agreement(self, task: Task, a: Any, b: Any) -> float:
        """Asked of every pair while the round waits. Replace it if `agreement` is slow, or costs money."""
        return self.agreement(task, a, b)


def known(task: Task) -> Any:
    """A text answer is compared with text, so `known=42` means "42"."""
    return str(task.known) if task.expect == "text" and isinstance(task.known, int | float) else task.known


def grade(checks: Checks, assignment: Assignment, seat: Seat, answer: Answer) -> Graded:
    """The gates after the deadline, in order."""
    task = assignment.task
    try:
        value = checks.read(assignment, answer.output)
    except (ValueError, NoOp) as error:
        return Graded(seat, "invalid", str(error)[:100])
    if not checks.valid(task, value):
        return Graded(seat, "violation", "failed the validity check")
    digest = answer.digest if task.digest and 0 < len(answer.digest or "") <= _MAX_DIGEST_LENGTH else None
    if seat.role == "primary":
        if task.digest and (digest is None or task.digest not in (True, digest)):
            return Graded(seat, "violation", "digest missing or wrong")
        if task.trace and not checks.valid_trace(assignment, answer.trace):
            return Graded(seat, "violation", "trace missing or wrong")
    return Graded(seat, "valid", "", fraction("a quality", checks.quality(task, value)), value, digest)


def matches(checks: Checks, task: Task, a: Any, b: Any, least: float, *, quick: bool = False) -> bool | None:
    """The deterministic part is equal, and the rest agrees by at least `least`. None if that cannot be told."""
    if not _exact_parts_equal(task, a, b):
        return False
    if isinstance(task.exact, list) and isinstance(a, dict) and isinstance(b, dict):
        exact = task.exact
        a, b = ({name: part for name, part in each.items() if name not in exact} for each in (a, b))
        if not a and not b:
            return True
    if task.exact is True:
        return True
    agreed = (checks.quick_agreement if quick else checks.agreement)(task, a, b)
    at_worst, at_best = (fraction("an agreement", end) >= least - 1e-9 for end in bounds(agreed))
    return at_worst if at_worst == at_best else None


def _exact_parts_equal(task: Task, a: Any, b: Any) -> bool:
    if isinstance(task.exact, bool):
        return not task.exact or identical(a, b)
    if not (isinstance(a, dict) and isinstance(b, dict)):
        return not task.exact or identical(a, b)
    return all(identical(a.get(name), b.get(name)) for name in task.exact)


def _read_json(value: Any, probe: str) -> Any:
    if isinstance(value, str):
        if not (found := find_json(value)):
            raise ValueError("not JSON")
        value = found.value
    if not isinstance(value, dict):
        raise ValueError("not a JSON object")
    if value.get(_PROBE_FIELD) != probe:
        raise ValueError("probe missing")
    if _is_too_deep(value, _MAX_DEPTH):
        raise ValueError("nested too deeply")
    if len(value) == 1:
        raise ValueError("nothing but the probe")
    try:
        return json.loads(json.dumps({name: part for name, part in value.items() if name != _PROBE_FIELD}))
    except TypeError:
        raise ValueError("not JSON") from None


def _is_too_deep(value: Any, levels: int) -> bool:
    parts = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return levels < 0 or any(_is_too_deep(part, levels - 1) for part in parts)
