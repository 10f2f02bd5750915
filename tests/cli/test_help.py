"""What help and hints tell someone who has only a wheel."""

import shlex
import tomllib

import pytest
from typer.testing import CliRunner

from tests.support.rig import ROOT
from tripgate.activities.extras import install_hint
from tripgate.cli import app

EXTRAS = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["optional-dependencies"]


def test_no_flag_is_shown_with_a_value():
    for path in [(), ("list",), ("worker",), ("pool",), ("pool", "show")]:
        shown = CliRunner().invoke(app, [*path, "--help"]).stdout
        assert "Show this message" in shown and "<bool>" not in shown, path


@pytest.mark.parametrize(
    ("extra", "parts"), [("http", ["http"]), ("otlp", ["otlp"]), ("demo", ["servers", "openai"])]
)
def test_a_hint_names_the_packages_of_an_extra(extra, parts):
    packages = shlex.split(install_hint(extra).partition(": pip install ")[2])
    assert sorted(packages) == sorted(package for part in parts for package in EXTRAS[part])
