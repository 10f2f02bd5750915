import os
import re
import sys
from pathlib import Path

import pytest
from typer.testing import CliRunner

from tests.demo.story import check_demo_on_a_terminal, check_story
from tests.telemetry.receiver import Receiver
from tripgate.cli import app


def test_the_demo_tells_its_story_on_a_terminal_and_waits_with_the_ui():
    check_demo_on_a_terminal(Path(sys.executable).with_name("tripgate"))


@pytest.mark.slow
def test_the_demo_calls_the_users_own_model(model, monkeypatch):
    model.answer = "[bold]mine"
    monkeypatch.setenv("MY_KEY", "secret")
    own = ["--base-url", model.base_url, "--model", "small", "--api-key-env", "MY_KEY"]
    result = CliRunner().invoke(app, ["demo", *own])
    assert result.exit_code == 0, result.output
    check_story(result.stdout)
    assert result.stdout.count("-> [bold]mine") == len(model.calls) == 4
    assert model.calls[0].request["model"] == "small"
    assert model.calls[0].headers["authorization"] == "Bearer secret"
    assert "Ctrl-C" not in result.stdout


@pytest.mark.slow
def test_the_pool_demo_moves_traffic_away_and_back_and_pages_nobody():
    with Receiver() as webhook:
        os.environ.update(TRIPGATE_ALERT_WEBHOOK_URL=webhook.url, TRIPGATE_SHADOW="true")
        result = CliRunner().invoke(app, ["demo", "pool"])
    assert result.exit_code == 0, result.output
    steps = re.split(r"^\d\. ", result.stdout, flags=re.M)[1:]
    healthy, failing, excluded, _, restored = (
        "".join(re.findall(r"^ +calls \S+ +\d+ +#* +\d+ +#* +\d+ *([#x]*)$", step, re.M)) for step in steps
    )
    assert set(healthy) == set(restored) == {"#"}
    assert (set(failing), excluded) == ({"x"}, "")
    assert f"0 got the fallback. gpu-c was called {len(failing)} times" in result.stdout
    assert webhook.posts == []


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--model small", "pass both --base-url and --model"),
        ("--base-url 127.0.0.1:1 --model small", "must be an http:// or https:// URL"),
        ("--base-url http://127.0.0.1:1 --model small --api-key-env sk-secret", "not the key itself"),
        ("--model small pool", "scripted models only"),
    ],
)
def test_wrong_options(arguments, message):
    result = CliRunner().invoke(app, ["demo", *arguments.split()])
    assert result.exit_code == 2
    assert message in result.stderr
    assert "secret" not in result.output
