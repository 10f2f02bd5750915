"""`tripgate pool ...`, and pools in the other commands."""

from tests.support.operating import called_pool, cells, pool_with_one_deactivated, table
from tests.support.waiting import until


def columns(output, *titles):
    return {row["EXECUTOR"]: tuple(row[title] for title in titles) for row in table(output, "EXECUTOR")}


async def test_the_shares_shown_follow_each_command(rig, pools, cli):
    await called_pool(rig, pools, "a", "b")
    names = (rig.name, "ask")
    assert columns(await cli("pool", "stake", *names, "a", "3"), "SHARE") == {"a": ("75%",), "b": ("25%",)}
    shown = await cli("pool", "reputation", *names, "b", "50")
    assert columns(shown, "REPUTATION", "SHARE")["b"] == ("50", "14.3%")
    shown = await cli("pool", "join", *names, "c", "--tier", "1", "--meta", "region=eu")
    assert columns(shown, "TIER", "SHARE")["c"] == ("1", "0%")
    await cli("pool", "leave", *names, "b", "--reason", "retired", "--by", "oncall")
    await cli("open", *names, "--executor", "a")
    for command in (["pool", "show"], ["show"]):
        shown = await cli(*command, *names)
        assert columns(shown, "STATE", "SHARE") == {"a": ("excluded", "0%"), "c": ("healthy", "100%")}

    assert [rig.name, "ask", "1 of 2 executors healthy", "a"] in map(
        cells, (await cli("pool", "list")).splitlines()
    )
    record = await cli.json("pool", "epoch", *names)
    assert (record["epoch"], [executor["name"] for executor in record["executors"]]) == (1, ["a", "c"])
    assert f"{rig.name}/ask/b  leave: retired (by oncall)" in await cli("events", *names)
    refused = await cli.run("pool", "restore", *names, "typo")
    assert (refused.exit_code, refused.stderr) == (2, "Error: the pool has no executor named 'typo'\n")
    assert "Are the names right?" in (await cli.run("pool", "show", rig.name, "typo")).stderr


async def test_a_deactivated_executor_is_in_the_list_with_its_way_back(rig, pools, cli):
    await pool_with_one_deactivated(rig, pools)

    async def rows():
        listing = await cli("list", "--tripped")
        return rig.name in listing and [
            row for row in table(listing, "STATE") if row["COMPONENT"] == rig.name
        ]

    (row,) = await until(rows)
    assert (row["STATE"], row["EXECUTOR"], row["NEXT PROBE"]) == (
        "open (deactivated)",
        "bad",
        "none until restored",
    )
    shown = await cli("show", rig.name, "ask", "--executor", "bad")
    assert cells(shown.splitlines()[-1])[1:3] == ["deactivated", f"{rig.name}/ask/bad"]
    assert columns(await cli.hinted(shown, "To restore it"), "STATE")["bad"] == ("healthy",)
