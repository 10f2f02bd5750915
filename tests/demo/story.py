"""What the main demo must show, wherever it is installed."""

import json
import os
import pty
import re
import signal
import urllib.request
from contextlib import suppress

import pytest

from tests.support.processes import listens, running

STEPS = ["1. Healthy", "2. No-op", "3. Open", "4. Failed probe", "5. Good probe", "6. Closed"]


def check_story(output):
    assert re.findall(r"^(\d\. [^:]+):", output, re.M) == STEPS
    assert re.findall(r"circuit (open|closed):", output) == ["open", "open", "closed"]
    saved, blank, total = map(int, re.search(r"saved: (\d+)\D+(\d+) times\D+(\d+)", output).groups())
    assert (blank, total - saved) == (4, 8)
    assert saved > 0
    tokens = re.search(r"Tokens saved: about ([\d,]+), an estimate from the (\d+) ", output)
    # The queries differ a little in length.
    assert int(tokens[1].replace(",", "")) / saved == pytest.approx(int(tokens[2]) / blank, abs=1)
    assert int(tokens[2]) > 25 * blank


def check_demo_on_a_terminal(tripgate, environment=None):
    ours, theirs = pty.openpty()
    streams, shown = {"stdin": theirs, "stdout": theirs}, b""
    with (
        open(ours, "rb", 0) as screen,
        running(tripgate, "demo", env=environment, **streams) as demo,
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
