"""The plugin behind `make test-fast`: it keeps the tests that need no server and no other process.

A file is left unread if it imports a way to start or reach one, itself or through the project's test code.
Of the rest, a test is left out if it asks for a server's fixture, or for one that does.
"""

import ast
import functools

from tests.support.imports import ROOT, imports_of

STARTERS = (
    "httpx",
    "subprocess",
    "multiprocessing",
    "temporalio.worker",
    "temporalio.testing",
    "tripgate.testing",
    "tripgate.cli",
)
SERVERS = {"temporal", "valkey"}


@functools.cache
def imported_by(path):
    return [name for name, _ in imports_of(ast.parse(path.read_text()))]


def starts_something(path, seen=()):
    for name in imported_by(path):
        if name.startswith(STARTERS):
            return True
        if name.startswith(("tests.", "benchmarks.")):
            files = (ROOT / f"{it.replace('.', '/')}.py" for it in (name, name.rpartition(".")[0]))
            if any(starts_something(it, (*seen, path)) for it in files if it.exists() and it not in seen):
                return True
    return False


def pytest_ignore_collect(collection_path):
    return (collection_path.match("test_*.py") and starts_something(collection_path)) or None


def pytest_collection_modifyitems(config, items):
    config.hook.pytest_deselected(items=[item for item in items if SERVERS & set(item.fixturenames)])
    items[:] = [item for item in items if not SERVERS & set(item.fixturenames)]
