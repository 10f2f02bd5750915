"""Reads the project's source without importing it."""

import ast
from pathlib import Path

ROOT = Path(__file__).parents[2]
LAYERS = ["circuits", "routing", "fallbacks", "activities", "workflows", "plugin"]


def trees_in(layer):
    return {
        path.relative_to(ROOT / layer): ast.parse(path.read_text())
        for path in sorted((ROOT / layer).rglob("*.py"))
    }


def imports_of(tree):
    """Each import's full name, and the name that it binds."""
    for node in ast.walk(tree):
        if isinstance(node, ast.Import):
            yield from ((alias.name, alias.asname or alias.name) for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"a relative import of {node.module}"
            yield from ((f"{node.module}.{alias.name}", alias.asname or alias.name) for alias in node.names)
