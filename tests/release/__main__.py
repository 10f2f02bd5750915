"""Writes the listing of what the release promised, from the release itself."""

import subprocess
import sys

from tests.release.installing import LISTING, ROOT, SOURCE, release_environment

command = [sys.executable, "-m", "tests.release.surface", SOURCE]
LISTING.write_bytes(subprocess.check_output(command, cwd=ROOT, env=release_environment()))
