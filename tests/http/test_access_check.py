"""Who may use the admin API. The addresses here are only text in a request that never leaves this process."""

import httpx
import pytest
from fastapi import FastAPI

from tests.support.operating import api_client
from tripgate.http import admin_app

PATH = "/circuit-breaker/a/b"
ELSEWHERE = "192.0.2.1"


@pytest.mark.parametrize(
    ("peer", "headers", "status"),
    [
        ("127.0.0.1", {}, 200),
        ("::1", {"Host": "[::1]:8080"}, 200),
        ("::ffff:127.0.0.1", {"Host": "LocalHost:8080"}, 200),
        ("127.0.0.1", {"Sec-Fetch-Site": "none"}, 200),  # Typed into the address bar.
        (ELSEWHERE, {}, 403),
        (ELSEWHERE, {"X-Forwarded-For": "127.0.0.1"}, 403),
        ("127.0.0.1", {"X-Forwarded-For": ELSEWHERE}, 403),
        ("127.0.0.1", {"X-Forwarded-For": ""}, 403),
        ("127.0.0.1", {"X-Forwarded-Proto": "https"}, 403),
        ("127.0.0.1", {"X_Forwarded_Port": "443"}, 403),
        ("127.0.0.1", {"Forwarded": "proto=https"}, 403),
        ("127.0.0.1", {"Via": "1.1 edge"}, 403),
        ("127.0.0.1", {"X-Real-IP": ELSEWHERE}, 403),
        ("127.0.0.1", {"True-Client-IP": ELSEWHERE}, 403),
        ("127.0.0.1", {"X-Envoy-External-Address": ELSEWHERE}, 403),
        ("127.0.0.1", {"X-Prometheus-Scrape-Timeout-Seconds": "10", "X-Request-Id": "1"}, 200),
        ("127.0.0.1", {"Host": "rebound.test:8080"}, 403),
        ("127.0.0.1", {"Host": "127.0.0.1.rebound.test"}, 403),
        ("127.0.0.1", {"Origin": "http://127.0.0.1:3000"}, 403),
        ("127.0.0.1", {"Origin": "null"}, 403),
        ("127.0.0.1", {"Sec-Fetch-Site": "cross-site"}, 403),
    ],
)
async def test_without_a_token_only_direct_local_requests_are_served(rig, peer, headers, status):
    async with api_client(rig, peer=peer) as api:
        assert (await api.get(PATH, headers=headers)).status_code == status


@pytest.mark.parametrize(
    ("peer", "authorization", "status"),
    [
        (ELSEWHERE, "Bearer s3cret", 200),
        (ELSEWHERE, "bearer s3cret", 200),
        ("127.0.0.1", "", 401),
        ("127.0.0.1", "Bearer ", 401),
        ("127.0.0.1", "Bearer s3cre", 401),
        ("127.0.0.1", "Basic s3cret", 401),
        ("127.0.0.1", "Bearer s3crét".encode(), 401),
    ],
)
async def test_a_token_is_needed_from_anywhere_once_it_is_set(rig, monkeypatch, peer, authorization, status):
    monkeypatch.setenv("TRIPGATE_ADMIN_TOKEN", "s3cret")
    async with api_client(rig, peer=peer) as api:
        response = await api.get(PATH, headers={"Authorization": authorization, "Host": "admin.test"})
    assert response.status_code == status


@pytest.mark.parametrize("media_type", ["text/plain", "application/x-www-form-urlencoded", None])
async def test_what_a_form_can_send_is_refused(rig, media_type):
    async with api_client(rig) as api:
        headers = {"Content-Type": media_type} if media_type else {}
        response = await api.post("/circuit-breaker/open", content='{"agent_id": "a"}', headers=headers)
    assert response.status_code == 415


@pytest.mark.parametrize("mount", ["", "/ops"])
@pytest.mark.parametrize(("token", "refusal"), [(None, 403), ("s3cret", 401)])
async def test_only_the_health_check_is_open_to_all(mount, token, refusal):
    app = admin_app(token=token)
    if mount:
        inner, app = app, FastAPI()
        app.mount(mount, inner)
    transport = httpx.ASGITransport(app, client=(ELSEWHERE, 1))
    async with httpx.AsyncClient(transport=transport, base_url=f"http://admin.test{mount}") as api:
        assert (await api.get("/healthz")).json() == {"status": "ok"}
        for path in ("/metrics", "/openapi.json", "/healthz/", "/v1/admin/circuit-breaker/healthz"):
            assert (await api.get(path)).status_code == refusal, path
