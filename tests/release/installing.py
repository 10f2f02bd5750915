"""The first release, built from its commit and installed beside the working tree's dependencies."""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

from uv import find_uv_bin

ROOT = Path(__file__).parents[2]
VERSION, COMMIT = "0.1.0", "f13d6da"
FOLDER = Path(sys.prefix) / f"release-{COMMIT}"
SOURCE, PACKAGES = FOLDER / "source", FOLDER / "packages"
LISTING = Path(__file__).with_name(f"{VERSION}.txt")


def release_environment():
    """The variables under which `import tripgate` finds the release. The first call installs it."""
    if not FOLDER.exists():
        _install()
    return {**os.environ, "PYTHONPATH": str(PACKAGES)}


def _install():
    archive = subprocess.run(["git", "archive", COMMIT], cwd=ROOT, capture_output=True)
    assert archive.returncode == 0, f"These tests need the commit {COMMIT}. Try: git fetch --unshallow"
    with tempfile.TemporaryDirectory(dir=sys.prefix) as scratch:
        built = Path(scratch) / "built"
        (source := built / SOURCE.name).mkdir(parents=True)
        subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
        install = [find_uv_bin(), "pip", "install", "--quiet", "--no-deps", "--compile-bytecode"]
        target = ["--python", sys.executable, "--target", built / PACKAGES.name]
        subprocess.run([*install, *target, source], check=True)
        try:
            built.rename(FOLDER)
        except OSError:
            if not FOLDER.exists():  # Otherwise another test process was first.
                raise
