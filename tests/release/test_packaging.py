"""Tripgate installed outside the checkout. One test for each way, so that each installs only once."""

import json
import os
import pty
import re
import shutil
import signal
import subprocess
import sys
import urllib.request
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
from uv import find_uv_bin

from tests.support.processes import ROOT, listens, running
from tests.support.surroundings import own_surroundings  # noqa: F401

pytestmark = pytest.mark.timeout(400)

FOLDERS = ["plugin", "circuits", "routing", "fallbacks", "activities", "workflows"]
HEAVY = {"fastapi", "httpx", "langfuse", "matplotlib", "openai", "opentelemetry", "redis", "rich", "typer"}
STEPS = ["1. Healthy", "2. No-op", "3. Open", "4. Failed probe", "5. Good probe", "6. Closed"]


def run(*command, fails=False, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert bool(done.returncode) == fails, done.stdout + done.stderr
    return done.stderr if fails else done.stdout


@pytest.fixture
def source(tmp_path):
    """What a commit of the work tree would hold."""
    for name in run("git", "ls-files", "-z", "--cached", "--others", "--exclude-standard", cwd=ROOT).split(
        "\0"
    ):
        if (ROOT / name).is_file():
            (tmp_path / "source" / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, tmp_path / "source" / name)
    return tmp_path / "source"


class Installation:
    def __init__(self, folder):
        run(find_uv_bin(), "venv", "--python", sys.executable, folder)
        self.folder, self.python, self.tripgate = folder, folder / "bin/python", folder / "bin/tripgate"
        self.environment = {"PATH": str(folder / "bin"), "HOME": str(folder)}  # No server of the machine's.

    def add(self, requirement):
        run(find_uv_bin(), "pip", "install", "--python", self.python, requirement)

    def run(self, *command, **options):
        return run(*command, env=self.environment, **options)

    def check_application(self, address):
        shutil.copytree(Path(__file__).with_name("installed_application"), "application")
        said = json.loads(self.run(self.python, "main.py", address, cwd="application"))
        assert said["results"] == [["rewritten", False], *[["typed", False]] * 3, ["typed", True]]
        assert said["calls"] == 4
        assert Path(said["from"]).is_relative_to(self.folder)


@pytest.fixture
def installed(tmp_path):
    return Installation(tmp_path / "venv")


def check_story(output):
    assert re.findall(r"^(\d\. [^:]+):", output, re.M) == STEPS
    assert re.findall(r"circuit (open|closed):", output) == ["open", "open", "closed"]
    saved, blank, total = map(int, re.search(r"saved: (\d+)\D+(\d+) times\D+(\d+)", output).groups())
    assert (blank, total - saved) == (4, 8)
    assert saved > 0


def test_from_a_wheel(source, installed, temporal):
    run(find_uv_bin(), "build", "--python", sys.executable, "--out-dir", "dist", source)
    (wheel,) = Path("dist").absolute().glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name for name in names if ".dist-info/" not in name} == {
        f"tripgate/{path.relative_to(source).as_posix().removeprefix('plugin/')}"
        for folder in FOLDERS
        for path in (source / folder).rglob("*")
        if path.is_file()
    }
    assert "tripgate/py.typed" in names
    assert any(name.endswith("/LICENSE") for name in names)

    installed.add(wheel)
    check_without_extras(installed)
    installed.check_application(temporal.address)
    installed.add(f"{wheel}[demo]")
    check_demo_on_a_terminal(installed)


def check_without_extras(installed):
    script = "import sys, tripgate; print(*sys.modules); from tripgate import *; import tripgate.testing"
    loaded = {name.partition(".")[0] for name in installed.run(installed.python, "-c", script).split()}
    assert loaded & HEAVY == set()
    assert "worker" in installed.run(installed.tripgate, "--help")
    log = ROOT / "examples/logs/calls.jsonl"
    for extra, *arguments in [
        ("demo", "demo"),
        ("servers", "worker", "--dev"),
        ("http", "serve"),
        ("plot", "simulate", log, "--plot", "plot.png"),
    ]:
        complaint = installed.run(installed.tripgate, *arguments, fails=True)
        assert f"[{extra}]" in complaint
        assert "Traceback" not in complaint


def check_demo_on_a_terminal(installed):
    ours, theirs = pty.openpty()
    streams, shown = {"stdin": theirs, "stdout": theirs}, b""
    with (
        open(ours, "rb", 0) as screen,
        running(installed.tripgate, "demo", env=installed.environment, **streams) as demo,
    ):
        os.close(theirs)
        with suppress(OSError):  # It ended.
            while b"Ctrl-C" not in shown and (more := screen.read(4096)):
                shown += more
        output = re.sub(r"\x1b\[[\d;?]*[A-Za-z]|\r", "", shown.decode())
        assert "Ctrl-C" in output, output + demo.output
        check_story(output)
        link = re.search(r"http://127\S+", output)[0]
        browser = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        with browser.open(link.replace("/namespaces/", "/api/v1/namespaces/")) as page:
            assert json.load(page)["workflowExecutionInfo"]["status"].endswith("RUNNING")
        demo.process.send_signal(signal.SIGINT)
        assert (demo.process.wait(60), demo.output) == (0, "")
    assert not any(map(listens, re.findall(r"127\.0\.0\.1:(\d+)", output)))


def test_from_a_git_url(source, installed, temporal, model):
    git = [
        "git",
        "-c",
        "user.name=Test",
        "-c",
        "user.email=test@example.invalid",
        "-c",
        "commit.gpgsign=false",
    ]
    for arguments in (["init"], ["add", "."], ["commit", "--no-verify", "-m", "Copy the work tree"]):
        run(*git, *arguments, cwd=source)
    installed.add(f"tripgate[demo] @ git+{source.as_uri()}")
    installed.check_application(temporal.address)

    model.answer, installed.environment["MY_KEY"] = "[bold]mine", "secret"
    own = ["--base-url", model.base_url, "--model", "small", "--api-key-env", "MY_KEY"]
    output = installed.run(installed.tripgate, "demo", *own)
    check_story(output)
    assert output.count("-> [bold]mine") == len(model.calls) == 4
    assert (model.calls[0].request["model"], model.calls[0].headers["authorization"]) == (
        "small",
        "Bearer secret",
    )
    assert "Ctrl-C" not in output
