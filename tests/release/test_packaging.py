"""Tripgate installed outside the checkout. One test for each way, so that each installs only once."""

import json
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from uv import find_uv_bin

from tests.demo.story import check_demo_on_a_terminal
from tests.support.processes import ROOT
from tests.support.surroundings import own_surroundings  # noqa: F401

pytestmark = pytest.mark.timeout(400)

FOLDERS = ["plugin", "circuits", "routing", "fallbacks", "activities", "workflows"]
HEAVY = {"fastapi", "httpx", "langfuse", "matplotlib", "openai", "opentelemetry", "redis", "rich", "typer"}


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


@pytest.mark.slow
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
    check_types(installed)


def check_types(installed):
    program = Path(shutil.copy(Path(__file__).with_name("typed_fallbacks.py"), "."))
    misfits = {at for at, line in enumerate(program.read_text().splitlines(), 1) if line.endswith("# misfit")}
    # The program's functions have no bodies.
    Path("pyrightconfig.json").write_text('{"reportReturnType": false}')
    mypy = [
        sys.executable,
        "-m",
        "mypy",
        "--strict",
        "--disable-error-code",
        "empty-body",
        "--python-executable",
    ]
    for checker in (mypy, [ROOT / ".venv/pyright/node_modules/.bin/pyright", "--pythonpath"]):
        said = subprocess.run([*checker, installed.python, program], capture_output=True, text=True).stdout
        errors = {int(line) for line in re.findall(r"typed_fallbacks.py:(\d+):[\d -]*error", said)}
        assert errors == misfits, said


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
        assert f'"{extra}" extra: pip install "' in complaint
        assert "Traceback" not in complaint


@pytest.mark.slow  # Another route, and the demo with only its own extra.
def test_from_a_git_url(source, installed, temporal):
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
    check_demo_on_a_terminal(installed.tripgate, installed.environment)
