"""Steering a whole component with `--all`."""

import json

import pytest

from tests.support.waiting import until


async def test_all_steers_each_circuit_of_a_component_and_lists_them(rig, cli):
    worker = await rig.worker()
    for component, action in [(rig.name, "ask"), (rig.name, "other"), (f"{rig.name}2", "ask")]:
        await rig.circuits.reset(component, action)

    async def are_listed():
        return sum(it.component.startswith(rig.name) for it in await rig.circuits.list()) == 3

    await until(are_listed)
    opened = await cli.run("open", "--reason", "drill", rig.name, "--all")
    assert [line.split()[:3] for line in opened.stdout.splitlines()[1:]] == [
        ["open", rig.name, "ask"],
        ["open", rig.name, "other"],
    ]
    assert "Changed 2 circuits" in opened.stderr
    await worker.until_call(lambda result: result.skipped)
    assert (await rig.circuits.get(f"{rig.name}2", "ask")).state == "closed"
    changed = await cli.run("override", rig.name, "--all", "threshold=7", "--json")
    assert [it["policy"]["threshold"] for it in json.loads(changed.stdout)] == [7, 7]
    unneeded = await cli.run("probe", f"{rig.name}2", "--all")
    assert (unneeded.exit_code, "no circuit that this command would change" in unneeded.stderr) == (2, True)


@pytest.mark.parametrize(
    ("words", "why"),
    [
        (["nobody", "--all"], "has no circuit"),
        (["app", "*"], "--all"),
        (["app/*"], "--all"),
        (["app", "--all", "--executor", "a"], "takes only a component"),
        (["app", "ask", "--all"], "extra argument"),
    ],
)
async def test_what_matches_nothing_is_refused(rig, cli, words, why):
    refused = await cli.run("open", *words)
    assert (refused.exit_code, why in refused.stderr) == (2, True), refused.stderr
    assert (await rig.circuits.get("app", "*")).policy is None
