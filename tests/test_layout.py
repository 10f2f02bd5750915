"""Imports point up the layers only, and the first two layers are pure."""

import ast
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LAYERS = ["circuits", "routing", "fallbacks", "activities", "workflows", "plugin"]
IMPURE = {"asyncio", "httpx", "os", "pathlib", "redis", "socket", "subprocess", "temporalio", "time"}


def imports_in(layer):
    for path in sorted((ROOT / layer).rglob("*.py")):
        for node in ast.walk(ast.parse(path.read_text())):
            if isinstance(node, ast.Import):
                yield from ((path.name, alias.name.split(".")) for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                assert node.level == 0, f"{path} has a relative import"
                yield from ((path.name, [*node.module.split("."), alias.name]) for alias in node.names)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_a_layer_imports_none_after_it(layer):
    allowed = LAYERS[: LAYERS.index(layer) + 1]
    own = [(file, name) for file, name in imports_in(layer) if name[0] == "tripgate"]
    assert own
    assert [(file, name) for file, name in own if len(name) < 2 or name[1] not in allowed] == []


@pytest.mark.parametrize("layer", LAYERS[:2])
def test_pure_layers_have_no_io_clock_or_temporal(layer):
    assert [(file, name) for file, name in imports_in(layer) if name[0] in IMPURE] == []
