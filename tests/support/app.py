"""A small application: one workflow that calls any activity, and a gated activity that asks the model."""

from dataclasses import dataclass, field
from datetime import timedelta
from typing import Any

from temporalio import activity, workflow
from temporalio.common import RetryPolicy

from tripgate import Gated, current_executor, execute_gated, gate


@dataclass
class Request:
    args: list[Any] = field(default_factory=list)
    activity: str = "ask"
    timeout: float = 20
    heartbeat: float | None = None
    attempts: int = 1
    local: bool = False
    overall: float | None = None
    never_retry: list[str] | None = None


@workflow.defn
class Caller:
    @workflow.run
    async def run(self, request: Request) -> Gated[Any]:
        heartbeat = {"heartbeat_timeout": timedelta(seconds=request.heartbeat)} if request.heartbeat else {}
        return await execute_gated(
            request.activity,
            args=request.args,
            local=request.local,
            start_to_close_timeout=timedelta(seconds=request.timeout),
            schedule_to_close_timeout=timedelta(seconds=request.overall) if request.overall else None,
            retry_policy=RetryPolicy(
                timedelta(milliseconds=10), 1, None, request.attempts, request.never_retry
            ),
            **heartbeat,
        )


async def ask_model(base_url, prompt):
    import httpx

    async with httpx.AsyncClient(
        verify=False, trust_env=False, timeout=60
    ) as http:  # Plain HTTP on loopback.
        response = await http.post(f"{base_url}/chat/completions", json={"messages": [{"content": prompt}]})
    return response.raise_for_status().json()["choices"][0]["message"]["content"]


def say_fallback(prompt):
    return f"fallback for {prompt}"


def gated_ask(base_url, component, action="ask", **options):
    @activity.defn(name="ask")
    @gate(component, action, **{"fallback": say_fallback, **options})
    async def ask(prompt: str) -> str:
        return await ask_model(base_url, current_executor().name if options.get("pool") else prompt)

    return ask
