"""What any release stored still replays and opens whole. A failure here needs `workflow.patched`, or a migration."""

import functools
import gzip
import json
from pathlib import Path
from typing import Any

import pytest
from temporalio import workflow
from temporalio.client import WorkflowHistory
from temporalio.worker import Replayer, UnsandboxedWorkflowRunner

from tests.support.app import Caller
from tests.support.history import of_type
from tripgate.activities.wire import CONVERTER, from_json, to_json
from tripgate.circuits.events import Event
from tripgate.circuits.status import View
from tripgate.circuits.sync.changes import ChangeList
from tripgate.routing.protocol import PoolView
from tripgate.routing.rounds.protocol import Standings
from tripgate.workflows import history as limits
from tripgate.workflows import rounds
from tripgate.workflows.inputs import parameters
from tripgate.workflows.registry import WORKFLOWS

RECORDED = sorted(Path(__file__).parent.glob("*/*.json.gz"))
EVERY_WORKFLOW = [*WORKFLOWS, *rounds.WORKFLOWS, Caller]
DEFINITIONS = {each.name: each for each in map(workflow._Definition.must_from_class, EVERY_WORKFLOW)}
MEMOS = {"view": View, "recent": list[Event], "board": ChangeList, "pool": PoolView, "standings": Standings}

each_history = pytest.mark.parametrize(
    "path", RECORDED, ids=lambda path: f"{path.parent.name}/{path.name[:-8]}"
)


@functools.cache
def load(path):
    stored = json.loads(gzip.decompress(path.read_bytes()))
    return WorkflowHistory.from_json(stored["id"], stored["history"])


def start_of(history):
    return history.events[0].workflow_execution_started_event_attributes


async def replay(history):
    replayer = Replayer(
        workflows=EVERY_WORKFLOW, workflow_runner=UnsandboxedWorkflowRunner(), data_converter=CONVERTER
    )
    await replayer.replay_workflow(history)


@each_history
async def test_it_replays(path):
    await replay(load(path))


@each_history
def test_its_inputs_signals_and_memos_open_whole(path):
    history = load(path)
    definition = DEFINITIONS[start_of(history).workflow_type.name]
    typed = list(zip(start_of(history).input.payloads, definition.arg_types or (), strict=False))
    for event in of_type([history], "WORKFLOW_EXECUTION_SIGNALED"):
        signal = event.workflow_execution_signaled_event_attributes
        if handler := definition.signals.get(signal.signal_name):
            kinds = parameters(getattr(handler.fn, "handler", handler.fn)).values()
            kinds = [Any if kind is object else kind for kind in kinds]
            typed += zip(signal.input.payloads, kinds, strict=False)
    for event in of_type([history], "WORKFLOW_PROPERTIES_MODIFIED"):
        fields = event.workflow_properties_modified_event_attributes.upserted_memo.fields
        typed += [(fields[name], kind) for name, kind in MEMOS.items() if name in fields]
    assert typed or definition.name == "TripgateRound"  # Which takes neither input nor signals.
    for payload, kind in typed:
        if payload.data:
            assert holds(json.loads(to_json(from_json(payload.data, kind))), json.loads(payload.data))


def holds(opened, stored):
    """Later releases may add fields, but must keep every value."""
    if isinstance(stored, dict):
        return all(name in opened and holds(opened[name], value) for name, value in stored.items())
    if isinstance(stored, list):
        return len(opened) == len(stored) and all(map(holds, opened, stored))
    return opened == stored


def test_every_workflow_type_is_recorded():
    assert {start_of(load(path)).workflow_type.name for path in RECORDED} == set(DEFINITIONS)


async def test_an_unpatched_change_is_caught(monkeypatch):
    monkeypatch.setattr(limits, "_MAX_EVENTS", 100)
    with pytest.raises(workflow.NondeterminismError):
        await replay(load(next(path for path in RECORDED if path.name == "circuit-consecutive-1.json.gz")))
