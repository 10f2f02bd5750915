"""The releases, each built from its commit and installed beside the working tree's dependencies."""

import os
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest
from uv import find_uv_bin

ROOT = Path(__file__).parents[2]


@dataclass(frozen=True)
class Release:
    version: str
    commit: str

    @property
    def folder(self):
        return Path(sys.prefix) / f"release-{self.commit}"

    @property
    def source(self):
        return self.folder / "source"

    @property
    def packages(self):
        return self.folder / "packages"

    @property
    def listing(self):
        return Path(__file__).with_name(f"{self.version}.txt")

    def environment(self):
        """The variables under which `import tripgate` finds this release. The first call installs it."""
        if not self.folder.exists():
            self._install()
        return {**os.environ, "PYTHONPATH": str(self.packages)}

    def _install(self):
        archive = subprocess.run(["git", "archive", self.commit], cwd=ROOT, capture_output=True)
        assert archive.returncode == 0, (
            f"These tests need the commit {self.commit}. Try: git fetch --unshallow"
        )
        with tempfile.TemporaryDirectory(dir=sys.prefix) as scratch:
            built = Path(scratch) / "built"
            (source := built / self.source.name).mkdir(parents=True)
            subprocess.run(["tar", "-x"], input=archive.stdout, cwd=source, check=True)
            install = [find_uv_bin(), "pip", "install", "--quiet", "--no-deps", "--compile-bytecode"]
            target = ["--python", sys.executable, "--target", built / self.packages.name]
            subprocess.run([*install, *target, source], check=True)
            try:
                built.rename(self.folder)
            except OSError:
                if not self.folder.exists():  # Otherwise another test process was first.
                    raise


RELEASES = [Release("0.1.0", "f13d6da"), Release("0.2.0", "f776809")]

each_release = pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.version)
