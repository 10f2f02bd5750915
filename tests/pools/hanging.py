"""Activities whose executors do as their names say. A process can import them."""

import asyncio
import time
from pathlib import Path

from temporalio import activity

from tripgate import Executor, Pool, current_executor, gate


def in_order(*names, **options):
    return Pool([Executor(name, tier=tier) for tier, name in enumerate(names)], **options)


def work(folder):
    name = current_executor().name
    while name.startswith("hung") and not Path(folder, "over").exists():
        time.sleep(0.05)
    return name


def gated(kind, component, pool, asked, **options):
    async def ask(folder: str) -> str:
        asked.append(name := current_executor().name)
        while name.startswith("hung") and not Path(folder, "over").exists():
            await asyncio.sleep(0.05)
        return name

    def ask_sync(folder: str) -> str:
        asked.append(current_executor().name)
        name = None
        while name is None:  # Deaf to Temporal's cancellation, as a thread that waits on a socket is.
            try:
                name = work(folder)
            except Exception:
                continue
        return name

    gating = gate(component, "ask", fallback=lambda _: "fallback", pool=pool, **options)
    return activity.defn(name="ask")(gating(ask_sync if kind == "sync" else ask))


@activity.defn(name="ask")
@gate(
    lambda folder: Path(folder).name,
    "ask",
    fallback=lambda _: "fallback",
    pool=in_order("hung", "well", try_timeout=6),
)
def in_a_process(folder: str) -> str:
    return work(folder)
