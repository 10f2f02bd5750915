"""Commands in processes of their own, with their output in a file."""

import asyncio
import re
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path

from tests.support.waiting import until

ROOT = Path(__file__).parents[2]


class Running:
    def __init__(self, process, log):
        self.process, self._log = process, log

    @property
    def output(self):
        return self._log.read_text()

    async def says(self, pattern):
        await until(lambda: self.process.poll() is not None or re.search(pattern, self.output), 90)
        assert re.search(pattern, self.output), self.output

    async def stop_with(self, signal):
        self.process.send_signal(signal)
        return await asyncio.to_thread(self.process.wait, 60)


@contextmanager
def running(*command, **options):
    with tempfile.NamedTemporaryFile() as log:
        streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
        with subprocess.Popen(list(map(str, command)), **{**streams, **options}) as process:
            try:
                yield Running(process, Path(log.name))
            finally:
                process.kill()


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", int(port))) == 0
