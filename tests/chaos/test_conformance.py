"""`make chaos` compares the model with the real server. Here, a wrong model must show in that comparison."""

import pytest

from tests.chaos.conformance import differences, on_the_model
from tests.simulation.temporal_model import Temporal
from tests.simulation.workflow_run import Run

update, start, history = Run.update, Temporal.start, Temporal.get_workflow_execution_history


def forget_outcomes(run, *arguments):
    run._outcomes.clear()
    update(run, *arguments)


def drop_the_memo(server, workflow_id, workflow_type, task_queue, arguments, memo=None, previous=None):
    return start(server, workflow_id, workflow_type, task_queue, arguments, {}, previous)


def answer_early(server, request, reply):
    history(server, request, reply)
    server.scheduler.later(0.1, wake_all, server)


def wake_all(server):
    for wake in [wake for run in server.runs.values() for wake in run.watchers]:
        wake()


def write_at_once(run, job, event, **attributes):
    run._jobs.append(job)
    run._write(event, **attributes)
    run._schedule()


@pytest.mark.parametrize(
    ("owner", "name", "wrong", "situation"),
    [
        (Run, "update", forget_outcomes, "an_update_outlives_its_caller"),
        (Run, "_arrive", write_at_once, "a_run_cannot_end_over_an_unseen_signal"),
        (Temporal, "start", drop_the_memo, "continue_as_new_carries_the_memo"),
        (Temporal, "get_workflow_execution_history", answer_early, "a_long_poll_waits_for_the_next_event"),
    ],
)
def test_a_wrong_model_differs(owner, name, wrong, situation, monkeypatch):
    right = on_the_model()
    assert differences(right, on_the_model()) == []
    monkeypatch.setattr(owner, name, wrong)
    assert any(each.startswith(situation) for each in differences(right, on_the_model()))
