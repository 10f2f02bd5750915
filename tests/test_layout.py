"""Imports point one way only, and the first two layers are pure."""

import ast
import graphlib

import pytest

from tests.support.imports import LAYERS, imports_of, trees_in

# Each folder or module may import those before it.
PARTS = {
    "activities": "background extras sdk_internals wire memos fleet pools gate alerts telemetry integrations rounds",
    "plugin": "config terminal host plugin operator doctor standalone testing door http rounds simulation demo cli",
}
IMPURE = {
    "asyncio",
    "httpx",
    "os",
    "pathlib",
    "redis",
    "socket",
    "subprocess",
    "temporalio",
    "time",
    "random",
    "secrets",
    "uuid",
}
PURE_AS_TYPES = {"random.Random", "uuid.UUID"}  # Until one is made on the spot.
CLOCKS = {"now", "utcnow", "today"}


def imports_in(layer, package):
    """What each file imports from the package, as the first name beneath it."""
    return [
        (file, name.removeprefix(f"{package}.").partition(".")[0])
        for file, tree in trees_in(layer).items()
        for name, _ in imports_of(tree)
        if f"{name}.".startswith(f"{package}.")
    ]


def impurities(tree):
    called = {ast.unparse(node.func) for node in ast.walk(tree) if isinstance(node, ast.Call)}
    read = {ast.unparse(node) for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
    for name, bound in imports_of(tree):
        package = name.partition(".")[0]
        if package in IMPURE and (name not in PURE_AS_TYPES or bound in called):
            yield name
        if package == "datetime":
            yield from (it for it in read if it.startswith(f"{bound}.") and it.rpartition(".")[2] in CLOCKS)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_none_after_it(layer):
    own = imports_in(layer, "tripgate")
    assert own
    assert [(file, name) for file, name in own if name not in LAYERS[: LAYERS.index(layer) + 1]] == []


@pytest.mark.parametrize(
    ("layer", "package"), [("activities", "tripgate.activities"), ("plugin", "tripgate")]
)
def test_a_folder_imports_none_after_it(layer, package):
    order = PARTS[layer].split()
    part_of = {file: file.parts[0].removesuffix(".py") for file in trees_in(layer)}
    assert set(part_of.values()) == {*order, "__init__"}
    assert [
        (file, name)
        for file, name in imports_in(layer, package)
        if part_of[file] in order and name in order[order.index(part_of[file]) + 1 :]
    ] == []


def test_the_fleets_modules_import_each_other_in_no_cycle():
    imported = {}
    for file, name in imports_in("activities/fleet", "tripgate.activities.fleet"):
        imported.setdefault(file.stem, set()).add(name)
    order = list(graphlib.TopologicalSorter(imported).static_order())
    assert order.index("driver") < order.index("breaker") < order.index("connection")


def test_the_cli_imports_no_workflow():
    imports = imports_in("plugin/cli", "tripgate")
    assert imports
    assert [file for file, name in imports if name == "workflows"] == []


def test_one_module_reads_frames_and_bytecode():
    def reads_them(tree):
        attributes = {node.attr for node in ast.walk(tree) if isinstance(node, ast.Attribute)}
        imported = {name for name, _ in imports_of(tree)}
        return "dis" in imported or any(name.startswith(("tb_", "cr_", "co_", "f_")) for name in attributes)

    found = [file.name for layer in LAYERS for file, tree in trees_in(layer).items() if reads_them(tree)]
    assert found == ["frames.py"]


@pytest.mark.parametrize("layer", LAYERS[:2])
def test_pure_layers_have_no_io_clock_chance_or_temporal(layer):
    assert [(file, name) for file, tree in trees_in(layer).items() for name in impurities(tree)] == []


@pytest.mark.parametrize(
    ("source", "found"),
    [
        ("import random", ["random"]),
        ("from secrets import token_hex", ["secrets.token_hex"]),
        ("from uuid import uuid4", ["uuid.uuid4"]),
        ("from random import Random as Dice; Dice()", ["random.Random"]),
        ("from datetime import datetime; clock = datetime.now", ["datetime.now"]),
        ("import datetime as dt; dt.date.today()", ["dt.date.today"]),
        ("from random import Random\ndef pick(random: Random): random.random()", []),
        ("from datetime import datetime; datetime.fromtimestamp(call.now)", []),
    ],
)
def test_the_purity_check_tells_chance_and_clocks_from_their_types(source, found):
    assert list(impurities(ast.parse(source))) == found
