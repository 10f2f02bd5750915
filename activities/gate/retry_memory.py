"""What this worker remembers of calls that have ended badly. It is empty until one has, and bounded."""

from __future__ import annotations

from typing import Any

from temporalio import activity

from tripgate.activities.gate.call_ids import MARK, call_id
from tripgate.circuits.calls.history import NO_ATTEMPTS, AttemptHistory, RequestHistory
from tripgate.circuits.calls.results import Result
from tripgate.circuits.calls.suspects import SuspectProbes
from tripgate.circuits.keys import CircuitKey

RequestKey = tuple[CircuitKey, str]

_CALLS, _WORKFLOWS, _REQUESTS_EACH, _CIRCUITS = 10_000, 5000, 200, 1000


class RetryMemory:
    def __init__(self) -> None:
        self._attempts: dict[str, AttemptHistory] = {}
        self._blamed: dict[str, frozenset[CircuitKey]] = {}
        self._would_degrade: dict[str, None] = {}
        self._requests: dict[str, dict[RequestKey, RequestHistory]] = {}  # By workflow.
        self._probes: dict[tuple[CircuitKey, int], SuspectProbes] = {}

    def attempts(self, info: activity.Info) -> AttemptHistory:
        return self._attempts.get(_activity(info), NO_ATTEMPTS)

    def add_attempt(self, info: activity.Info, result: Result, *, fails_alone: bool) -> None:
        history = self.attempts(info).after(info.attempt, result, fails_alone=fails_alone)
        _keep(self._attempts, _activity(info), history, _CALLS)

    def blamed_by(self, call_or_request: str) -> frozenset[CircuitKey]:
        """The circuits on which a failure under this id has counted."""
        return self._blamed.get(call_or_request, frozenset())

    def add_blame(self, call_or_request: str, circuit: CircuitKey) -> None:
        _keep(self._blamed, call_or_request, self.blamed_by(call_or_request) | {circuit}, _CALLS)

    def note_would_degrade(self, call: str) -> bool:
        """Whether it is the first time. In shadow mode, a call goes on after it would have ended."""
        is_first = call not in self._would_degrade
        _keep(self._would_degrade, call, None, _CALLS)
        return is_first

    def may_know(self, info: activity.Info) -> bool:
        """False spares a healthy call the work of hashing its request."""
        if info.attempt > 1 or MARK in info.activity_id:
            return True
        return bool(self._requests) and _workflow(info) in self._requests

    def request(self, info: activity.Info, key: RequestKey) -> RequestHistory | None:
        return self._requests.get(_workflow(info), {}).get(key)

    def keep_request(self, info: activity.Info, key: RequestKey, history: RequestHistory) -> None:
        requests = self._requests.get(_workflow(info), {})
        _keep(requests, key, history, _REQUESTS_EACH)
        _keep(self._requests, _workflow(info), requests, _WORKFLOWS)

    def forget_request(self, info: activity.Info, key: RequestKey) -> None:
        requests = self._requests.get(_workflow(info), {})
        if requests.pop(key, None) and not requests:
            del self._requests[_workflow(info)]

    def probes(self, circuit: CircuitKey, generation: int) -> SuspectProbes:
        probes = self._probes.get((circuit, generation)) or SuspectProbes()
        _keep(self._probes, (circuit, generation), probes, _CIRCUITS)
        return probes


def _activity(info: activity.Info) -> str:
    return f"{call_id(info)}/{info.activity_id}"


def _workflow(info: activity.Info) -> str:
    return info.workflow_id or info.activity_id


def _keep(recent: dict[Any, Any], key: object, value: object, most: int) -> None:
    recent.pop(key, None)
    recent[key] = value
    if len(recent) > most:
        del recent[next(iter(recent))]
