"""Activities that a process can import."""

import time
from pathlib import Path

from temporalio import activity

from tripgate import fallbacks, gate


@activity.defn
@gate(
    lambda folder, *_: Path(folder).name,
    "ask",
    fallback=fallbacks.other_model("small", then=fallbacks.constant("none")),
)
def ask(folder: str, seconds: float, model: str = "large") -> str:
    until = time.monotonic() + (seconds if model == "large" else 0)
    while time.monotonic() < until and not Path(folder, "over").exists():
        activity.heartbeat()
        time.sleep(0.1)
    return model


@activity.defn
def mail(text: str) -> str:
    activity.heartbeat()
    return text
