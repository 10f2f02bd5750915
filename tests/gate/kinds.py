"""Every kind of activity, and a workflow that the default sandbox imports again, gates and all."""

from dataclasses import dataclass
from datetime import timedelta

import pydantic
from temporalio import activity, workflow

from tripgate import Gated, TripgatePlugin, execute_gated, fallbacks, gate  # noqa: F401

TIMEOUT = timedelta(seconds=20)


@dataclass
class Shelf:
    label: str


class Book(pydantic.BaseModel):
    title: str


def tenant_of(tenant, text):
    return tenant


@activity.defn
@gate(tenant_of, "async", fallback=lambda tenant, text: Shelf("spare"))
async def asynchronous(tenant: str, text: str) -> Shelf | None:
    return Shelf(text) if text else None


@gate(tenant_of, "sync", fallback=fallbacks.constant(Shelf("spare")))
@activity.defn
def synchronous(tenant: str, text: str) -> Shelf | None:
    return Shelf(text) if text else None


class Library:
    spare = "spare"

    def spare_shelf(self, tenant, text):
        return Shelf(self.spare)

    @activity.defn
    @gate(tenant_of, "method", fallback=spare_shelf)
    async def method(self, tenant: str, text: str) -> Shelf | None:
        return Shelf(text) if text else None

    @activity.defn
    @gate(tenant_of, "sync method", fallback=lambda tenant, text: Shelf("spare"))
    def sync_method(self, tenant: str, text: str) -> Shelf | None:
        return Shelf(text) if text else None


@activity.defn
@gate(tenant_of, "book", fallback=fallbacks.constant(Book(title="spare")))
async def book(tenant: str, text: str) -> Book | None:
    return Book(title=text) if text else None


KINDS = {
    "async": asynchronous,
    "sync": synchronous,
    "method": Library.method,
    "sync method": Library.sync_method,
}


@workflow.defn
class Shelve:
    @workflow.run
    async def run(self, kind: str, local: bool, tenant: str, texts: list[str]) -> list[Gated[Shelf]]:
        results = [
            await execute_gated(KINDS[kind], args=[tenant, text], local=local, start_to_close_timeout=TIMEOUT)
            for text in texts
        ]
        assert all(isinstance(result.value, Shelf) for result in results)
        return results


@workflow.defn
class Read:
    @workflow.run
    async def run(self, tenant: str, text: str) -> list[str]:
        plain = await workflow.execute_activity(book, args=[tenant, text], start_to_close_timeout=TIMEOUT)
        gated = await execute_gated(book, args=[tenant, text], start_to_close_timeout=TIMEOUT)
        return [plain.title, gated.value.title, str(gated.degraded)]


@workflow.defn
class TwoSteps:
    def __init__(self):
        self.resumed = False

    @workflow.run
    async def run(self) -> list[str]:
        first = await workflow.execute_activity("ask", "first", start_to_close_timeout=TIMEOUT)
        await workflow.wait_condition(lambda: self.resumed)
        return [first, await workflow.execute_activity("ask", "second", start_to_close_timeout=TIMEOUT)]

    @workflow.signal
    def resume(self) -> None:
        self.resumed = True
