import os
import shlex

import httpx
import pytest

from tripgate.standalone.servers import find_program
from tripgate.testing import TemporalServer

NO_NEWS = "--ui-disable-news-fetch"
# The real CLI behind a front that does or does not know the flag, whichever version is installed.
FRONT = """#!/bin/sh
case "$*" in *--help) echo {usage}; exit;; esac
for argument; do
  shift
  [ "$argument" = {flag} ] || set -- "$@" "$argument"
done
exec {real} "$@"
"""


@pytest.mark.parametrize("knows_flag", [True, False])
async def test_ui_starts_with_only_the_flags_that_the_users_cli_knows(knows_flag, tmp_path, monkeypatch):
    usage, real = NO_NEWS if knows_flag else "--ui-port", shlex.quote(find_program("temporal"))
    front = tmp_path / "temporal"
    front.write_text(FRONT.format(usage=usage, flag=NO_NEWS, real=real))
    front.chmod(0o755)
    monkeypatch.setenv("PATH", str(tmp_path), prepend=os.pathsep)
    async with TemporalServer(ui=True) as server, httpx.AsyncClient(trust_env=False) as browser:
        assert server.process.args[0] == str(front)
        assert (NO_NEWS in server.process.args) == knows_flag
        assert (await browser.get(server.ui_url)).status_code == 200
