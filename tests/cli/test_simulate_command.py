import io
import json
import sys
from pathlib import Path

import pytest
import typer
from typer.testing import CliRunner

from tripgate.circuits.policy import Policy
from tripgate.cli.simulate import simulate

LOGS = Path(__file__).parents[2] / "examples" / "logs"


def run(*arguments):
    app = typer.Typer()
    app.command()(simulate)
    return CliRunner().invoke(app, list(map(str, arguments)))


def test_without_arguments_it_recommends_a_policy_as_code():
    result = run()
    assert (result.exit_code, result.stderr) == (0, "")
    code = result.stdout.split("policy = ")[1]
    assert isinstance(eval(code, {"Policy": Policy}), Policy)


def test_json_counts_the_logs_calls_and_recommends_the_cheapest():
    own = "Policy(2, cooldown=timedelta(seconds=10))"
    (circuit,) = json.loads(run(LOGS / "calls.csv", "--json", "--policy", own).stdout)["circuits"]
    text = (LOGS / "calls.csv").read_text()
    assert circuit["calls"] == text.count("\n") - 1
    assert circuit["failed"] == text.count(",noop,") + text.count(",timeout,")
    assert circuit["policies"][0]["code"] == repr(Policy(2, cooldown=10))
    assert circuit["recommended"]["code"] == min(circuit["policies"], key=lambda row: row["cost"])["code"]


def test_json_names_the_columns_and_knows_the_cooldowns_fields(tmp_path):
    log, own = tmp_path / "calls.csv", "Policy(cooldown=60, passing_cooldown=1, age_share=0.5)"
    log.write_text("time,ok,team\n0,1,a\n1,1,b\n")
    data = json.loads(run(log, "--json", "--caller-column", "team", "--policy", own).stdout)
    assert data["columns"] == {"time": "time", "outcome": "ok", "caller": "team"}
    (circuit,) = data["circuits"]
    assert eval(circuit["policies"][0]["code"]) == eval(own)
    assert (circuit["callers"], circuit["recommended"]) == (2, {"name": "no breaker", "code": None})
    assert "No recommendation" in run(log).stdout and "policy =" not in run(log).stdout


def test_each_pair_gets_its_own_comparison():
    circuits = json.loads(run(LOGS / "calls.jsonl", "--json").stdout)["circuits"]
    assert [(circuit["action"], circuit["outages"]) for circuit in circuits] == [
        ("rewrite", 1),
        ("classify", 0),
    ]


def test_names_that_look_alike_are_pointed_out(tmp_path):
    log = tmp_path / "calls.csv"
    log.write_text("time,action,ok\n0,rewrite,1\n1,Rewrite,1\n")
    assert "'Rewrite' and 'rewrite' look alike" in run(log).stderr


@pytest.mark.slow
def test_a_name_stays_text_in_the_terminal_and_the_plot(tmp_path):
    log, plot = tmp_path / "calls.jsonl", tmp_path / "plot.png"
    log.write_text(json.dumps({"time": 0, "action": "[/bold]\x1b[2J$\\x$", "ok": True}))
    result = run(log, "--plot", plot)
    assert "[/bold]\\x1b[2J$" in result.stdout and "\x1b" not in result.stdout
    assert plot.read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["missing.csv"], "missing.csv: cannot read the file"),
        (["--scenario", "storm"], "choose from mixed, steady"),
        ([LOGS / "calls.csv", "--scenario", "blip"], "not both"),
        (["--action", "rewrite"], "need a log"),
        (["--skip-cost", "nan"], "--skip-cost must be"),
        (["--policy", "Policy(threshold=0)"], "threshold must be from 1"),
        (["--policy", "Policy(threshold=len('abc'))"], "is not a policy"),
        (["--policy", "Policy(slow_call=2)"], "leave slow_call out"),
        ([LOGS / "calls.csv", "--good", "x", "--failed", "X"], "both --good and --failed"),
        (["--plot", "plot.txt"], "must end in .png"),
        ([LOGS / "calls.jsonl", "--plot", "plot.png"], "choose with --component and --action"),
        ([LOGS / "calls.csv", "--plot", LOGS / "missing" / "plot.png"], "cannot write"),
    ],
)
def test_mistakes_end_in_one_line_with_the_fix(arguments, message):
    result = run(*arguments)
    assert (result.exit_code, result.stdout) == (2, "")
    assert message in result.stderr and result.stderr.count("\n") == 1


def test_a_plot_without_matplotlib_names_the_extra(monkeypatch):
    monkeypatch.delitem(sys.modules, "tripgate.simulation.plot", raising=False)
    monkeypatch.setitem(sys.modules, "matplotlib.axes", None)
    assert 'pip install "matplotlib>=' in run("--plot", "plot.png").stderr


@pytest.mark.parametrize("terminal", [True, False])
def test_a_long_log_shows_progress_only_on_a_terminal(tmp_path, monkeypatch, capsys, terminal):
    log, stderr = tmp_path / "calls.csv", io.StringIO()
    log.write_text("time,ok,prompt\n" + f"0,1,{'x' * 2000}\n" * 600)
    stderr.isatty = lambda: terminal
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr(sys, "stderr", stderr)
    simulate(log, as_json=True)
    assert ("Replaying" in stderr.getvalue()) == terminal
    assert json.loads(capsys.readouterr().out)["circuits"][0]["calls"] == 600
