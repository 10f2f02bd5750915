import asyncio

from tests.support.waiting import until
from tripgate.circuits.events import OPENED, SUMMARY


async def test_a_fleets_webhook_gets_the_first_circuits_and_one_summary(rig, receiver, monkeypatch):
    monkeypatch.setattr("tripgate.circuits.sync.burst._LULL", 3)
    for _ in range(2):
        await rig.worker(plugin=rig.plugin(alert_webhook_url=receiver.url))
    actions = [f"<{number}>" for number in range(9)]
    await asyncio.gather(*(rig.circuits.force_open(rig.name, action) for action in actions))
    await until(lambda: sum(post.json["count"] for post in receiver.posts) == 9)
    posts = [post.json for post in receiver.posts]
    first, summaries = posts[:5], posts[5:]
    assert ({it["event"] for it in first}, {it["event"] for it in summaries}) == ({OPENED}, {SUMMARY})
    assert (
        sorted(it["action"] for it in [*first, *(each for it in summaries for each in it["alerts"])])
        == actions
    )
    assert "opened. They are from" in summaries[0]["text"] and "<" not in summaries[0]["text"]
