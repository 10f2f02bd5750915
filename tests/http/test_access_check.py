"""Who may use the admin API. The addresses here are only text in a request that never leaves this process."""

import pytest

from tests.support.operating import api_client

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
