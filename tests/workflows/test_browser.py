"""The real Temporal UI, and a page that tries the admin API, in headless Chromium."""

import asyncio
import shutil
import socket
from urllib.parse import quote

import pytest
import uvicorn
from playwright.async_api import async_playwright, expect
from temporalio import activity
from temporalio.client import Client

from tests.conftest import running
from tests.support.app import Caller, Request, say_fallback
from tests.support.operating import HOSTILE_NAMES
from tests.support.waiting import until
from tripgate import Executor, gate
from tripgate.http import admin_app
from tripgate.routing.protocol import pool_id
from tripgate.testing import TemporalServer

pytestmark = pytest.mark.slow

QUIET = ["--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
QUIET += ["--disable-component-update", "--disable-sync"]
PATIENCE_MS = 60_000


@pytest.fixture(scope="module")
def server():
    with running(TemporalServer(ui=True)) as server:
        yield server


@pytest.fixture
async def rig(make_rig, server, valkey):
    return make_rig(await Client.connect(server.address), valkey.url)


@pytest.fixture
async def page():
    program = shutil.which("chromium")  # Without one, Playwright uses its own.
    expect.set_options(timeout=PATIENCE_MS)
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program, args=QUIET)
        page = await browser.new_page(reduced_motion="reduce")
        page.set_default_timeout(PATIENCE_MS)
        yield page
        await browser.close()


def details_on(page):
    return page.frame_locator("iframe[id*='current-details']").locator("body")


async def test_an_operator_finds_a_healthy_circuit_follows_it_through_an_outage_and_resets_it(
    rig, server, page
):
    @activity.defn(name="ask")
    @gate(rig.name, "ask", fallback=say_fallback)
    async def ask(prompt: str) -> str:
        choice = {
            "message": {"role": "assistant", "content": "Fine." * (prompt == "good")},
            "finish_reason": "stop",
        }
        response = {"model": "house-1", "choices": [choice], "usage": {"prompt_tokens": 100}}
        return response["choices"][0]["message"]["content"]

    worker = await rig.worker([ask], plugin=rig.plugin(prices={"house-1": (1000, 0)}))
    await worker.call("good")
    await rig.until_status(lambda status: status.calls.total)

    async def is_listed():
        return (await rig.client.count_workflows(f"WorkflowId = '{rig.key.workflow_id}'")).count

    await until(is_listed)
    await page.goto(f"{server.ui_url}/namespaces/default/workflows")
    await page.get_by_role("link", name=rig.key.workflow_id).first.click()
    await page.get_by_role("tab", name="User Metadata").click()
    for fact in (f"Closed: {rig.name} / ask", "Degraded: 0% of 1 call in the last hour"):
        await expect(details_on(page)).to_contain_text(fact)

    hostile = f"{HOSTILE_NAMES[5]} ](x) a/b?c#d {rig.name}"
    for workflow_id in (f"{'長' * 300}{rig.name}", hostile, f"ticket/{rig.name}"):
        await rig.client.execute_workflow(
            Caller.run, Request(["hi"]), id=workflow_id, task_queue=worker.queue
        )
    failures = (await rig.until_state("open")).recent_failures
    await worker.calls(2)
    await rig.circuits.reset(rig.name, "healthy")
    await rig.until_status(lambda status: status.calls.degraded == 5)
    query = f"TripgateComponent = '{rig.name}'"

    async def indexed():
        return [
            (await rig.client.count_workflows(f"{query} AND TripgateState = '{state}'")).count
            for state in ("open", "closed")
        ] == [1, 1]

    await until(indexed)
    query = quote(f"{query} AND TripgateState = 'open'")
    await page.goto(f"{server.ui_url}/namespaces/default/workflows?query={query}")
    links = page.get_by_role("link", name=f"tripgate/{rig.name}/")
    await expect(links).to_have_text([rig.key.workflow_id])
    await links.click()
    for label in ("Open: 3 failures in a row", "Open: no probe before 20"):
        await expect(page.get_by_text(label).first).to_be_attached()
    await expect(page.get_by_text("webhook")).to_have_count(0)

    await page.get_by_role("tab", name="User Metadata").click()
    details = details_on(page)
    await expect(details).to_contain_text(f"Open: {rig.name} / ask")
    text = await details.inner_text()
    for fact in (
        "Degraded: 83.3% of 6 calls in the last hour",
        "Reason: 3 failures in a row",
        "Next probe: 20",
        "Calls saved: 2",
        "Wasted: 300 tokens ($0.30)",
        "Saved: about 200 tokens ($0.20), an estimate",
        hostile,
        "Failures: inference_text_output_empty: 3",
        "Policy: opens after 3 failures in a row within 15m, waits 30m",
        "UTC: open, 3 failures in a row",
    ):
        assert fact in text
    assert (await details.locator("img").count(), await details.locator("a").count()) == (0, 3)
    async with page.context.expect_page() as opened:
        await details.locator("li", has_text=hostile).get_by_role("link").click()
    tab = await opened.value
    for fact in (hostile, failures[1].run_id, "Completed"):
        await expect(tab.get_by_text(fact).first).to_be_visible()
    await tab.close()

    await page.get_by_role("button", name="More Actions").click()
    await page.get_by_role("menuitem", name="Send a Signal").click()
    dialog = page.get_by_role("dialog", name="Send a Signal")
    await dialog.get_by_role("button", name="Select a signal").click()
    await page.get_by_role("option", name="Close the circuit").click()
    await dialog.get_by_role("button", name="Submit").click()
    assert (await rig.until_state("closed")).changed_by == "Temporal UI"


async def test_a_pools_page_shows_shares_and_names_stay_text(rig, server, page):
    await rig.worker()
    pools, names = rig.pools, HOSTILE_NAMES[3:6]
    for stake, name in zip((1, 1, 2), names, strict=True):
        await pools.join(rig.name, "ask", Executor(name, stake), reason=name, by=name)
    run = await rig.client.get_workflow_handle(pool_id(rig.name, "ask")).describe()
    path = f"{quote(run.id, safe='')}/{run.run_id}/user-metadata"
    await page.goto(f"{server.ui_url}/namespaces/default/workflows/{path}")
    details = details_on(page)
    await expect(details).to_contain_text("3 of 3 executors healthy")
    await expect(details).to_contain_text(f"{names[2]}: healthy, 50% of the traffic, reputation 100")
    assert (await details.locator("img, a").count(), await details.locator("li").count()) == (0, 6)


async def test_a_web_page_cannot_drive_the_admin_api(rig, page):
    await rig.worker()
    statuses = []
    app = admin_app(rig.client, task_queue=rig.task_queue)

    async def recording(scope, receive, send):
        async def record(message):
            statuses.extend([message["status"]] if "status" in message else [])
            await send(message)

        await app(scope, receive, record)

    with socket.create_server(("127.0.0.1", 0)) as listener:
        admin = uvicorn.Server(uvicorn.Config(recording, lifespan="off", log_config=None, ws="none"))
        serving = asyncio.create_task(admin.serve([listener]))
        url = f"http://127.0.0.1:{listener.getsockname()[1]}/v1/admin"
        try:
            await page.goto(rig.model.base_url)  # Any page of another origin will do.
            await page.evaluate(
                """async ([url, body]) => {
                    const json = {"Content-Type": "application/json"};
                    await fetch(url + "/circuit-breaker/open", {method: "POST", body, mode: "no-cors"});
                    await fetch(url + "/circuit-breaker/open", {method: "POST", body, headers: json}).catch(() => {});
                    await fetch(url + "/circuit-breakers", {mode: "no-cors"});
                }""",
                [url, f'{{"component": "{rig.name}", "action": "ask"}}'],
            )
        finally:
            admin.should_exit = True
            await serving
    assert statuses == [403, 403, 403]
    assert (await rig.status()).state == "closed"
