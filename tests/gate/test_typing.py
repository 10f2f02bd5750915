"""What a user's type checker sees."""

import subprocess
import sys

from tests.support.rig import ROOT

# `make lint` checks the package itself. Reading these libraries would take most of a minute, and show nothing.
OPTIONS = """
[mypy]
strict = true
follow_imports = silent
[mypy-openai.*,langfuse.*,opentelemetry.*,redis.*,httpx.*,pydantic.*,pydantic_settings.*,pydantic_core.*]
follow_imports = skip
[mypy-agents.*,pydantic_ai.*,rich.*,typer.*,numpy.*,temporalio.api.*,temporalio.bridge.*]
follow_imports = skip
"""

PROGRAM = """
from datetime import timedelta
from typing import assert_type

from temporalio import activity, workflow

from tripgate import Gated, execute_gated, gate

timeout = timedelta(seconds=5)

@activity.defn
@gate("a", "b", fallback=len)
async def count(text: str) -> int:
    return 1

@activity.defn
@gate("a", "c", fallback=lambda text, times: [])
def repeat(text: str, times: int) -> list[str]:
    return [text] * times

class Activities:
    @activity.defn
    @gate("a", "d", fallback=bool)
    async def check(self, text: str) -> bool:
        return True

async def run() -> None:
    assert_type(await workflow.execute_activity(count, "x", start_to_close_timeout=timeout), int)
    assert_type(await execute_gated(count, "x", start_to_close_timeout=timeout), Gated[int])
    assert_type(await execute_gated(repeat, args=["x", 2], start_to_close_timeout=timeout), Gated[list[str]])
    assert_type((await execute_gated(Activities.check, "x", start_to_close_timeout=timeout)).value, bool)
    # Strict mode fails on an ignore that is not needed, so each of these must be an error.
    await count(1)  # type: ignore
    await execute_gated(count, 1, start_to_close_timeout=timeout)  # type: ignore
    await execute_gated(count, "x", start_to_close_timeout=5)  # type: ignore
    await execute_gated(count, "x", timeout=timeout)  # type: ignore
    gate("a", "b")  # type: ignore
"""


def test_signatures_survive_and_mistakes_are_errors(tmp_path):
    package = tmp_path / "tripgate"
    package.mkdir()
    layers = [ROOT / name for name in ("circuits", "routing", "fallbacks", "activities", "workflows")]
    for source in [*(ROOT / "plugin").iterdir(), *layers]:
        (package / source.name).symlink_to(source)
    (tmp_path / "program.py").write_text(PROGRAM)
    (tmp_path / "mypy.ini").write_text(OPTIONS)
    command = [sys.executable, "-m", "mypy", "program.py"]
    checked = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
    assert checked.returncode == 0, checked.stdout
