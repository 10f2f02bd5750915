"""Calls a gate's `on_restart`, which tells the listeners of a stream to drop what they have."""

from __future__ import annotations

import asyncio

from temporalio import activity

from tripgate.activities.gate.attempt import Attempt
from tripgate.activities.gate.fallback_call import call_users


async def tell_listeners(attempt: Attempt, answer: object) -> None:
    """`answer` is the fallback's value, or None before a model. A listener never costs the call its answer."""
    if attempt.gate.on_restart is None:
        return
    seconds = (attempt.budget.deadline - attempt.now()) / 2
    if heartbeat := attempt.info.heartbeat_timeout:
        seconds = min(seconds, heartbeat.total_seconds() / 3)
    try:
        async with asyncio.timeout(seconds):
            await call_users(attempt.gate.on_restart, [answer, *attempt.input.args])
    except Exception as error:
        # Only the class: the message may quote the answer.
        activity.logger.warning("A gate's on_restart ended in %s; the call goes on", type(error).__name__)
