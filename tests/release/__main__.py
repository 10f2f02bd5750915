"""Writes the listing of what each release promised, from the release itself."""

import subprocess
import sys

from tests.release.installing import RELEASES, ROOT

for release in RELEASES:
    command = [sys.executable, "-m", "tests.release.surface", release.source]
    release.listing.write_bytes(subprocess.check_output(command, cwd=ROOT, env=release.environment()))
