"""Every Python block in the manual runs, and every link leads somewhere."""

import ast
import inspect
import re
import sys
import types
import uuid
from importlib import import_module
from pathlib import Path

import pytest

from tests.release.surface import MODULES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
ROOT_PAGES = [ROOT / name for name in ("CHANGELOG.md", "CONTRIBUTING.md", "SECURITY.md")]
STACK_PAGES = sorted((ROOT / "docs" / "stacks").glob("*.md"))  # Their blocks run in tests/stacks.
# A text block right after an example is what it prints.
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.M | re.S)
BLOCKS = [
    pytest.param(*found, id=f"{page.stem}-{number}")
    for page in PAGES
    for number, found in enumerate(EXAMPLE.findall(page.read_text()), 1)
]


@pytest.mark.parametrize(("block", "printed"), BLOCKS)
async def test_example_runs(block, printed, client, model, temporal, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setenv("TEMPORAL_ADDRESS", temporal.address)
    monkeypatch.setenv("OPENAI_BASE_URL", model.base_url)
    monkeypatch.setenv("OPENAI_API_KEY", "scripted")
    block = block.replace("localhost:7233", temporal.address)
    # A real module, because the workflow sandbox imports a workflow's file again.
    module = types.ModuleType(f"example_{uuid.uuid4().hex}")
    path = tmp_path / f"{module.__name__}.py"
    path.write_text(definitions_in(block))
    monkeypatch.setitem(sys.modules, module.__name__, module)

    running = eval(compile(block, "<example>", "exec", ast.PyCF_ALLOW_TOP_LEVEL_AWAIT), vars(module))
    if inspect.isawaitable(running):
        await running
    for name, function in list(vars(module).items()):
        if (name == "main" or name.startswith("test_")) and inspect.iscoroutinefunction(function):
            fixtures = {"client": client, "model": model}
            await function(*(fixtures[parameter] for parameter in inspect.signature(function).parameters))
    assert printed in capsys.readouterr().out


def definitions_in(block):
    """The block up to its last workflow. What follows is the script that a `__main__` guard would hold."""
    statements = ast.parse(block).body
    workflows = [at for at, statement in enumerate(statements) if "@workflow.defn" in ast.unparse(statement)]
    return "\n".join(map(ast.unparse, statements[: workflows[-1] + 1] if workflows else []))


def anchors_in(page):
    headings = re.findall(r"^#+ (.+)$", page.read_text(), re.M)
    return {re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES + STACK_PAGES + ROOT_PAGES, ids=lambda page: page.stem)
def test_links_lead_somewhere(page):
    prose = re.sub(r"```.*?```|`[^`\n]*`", "", page.read_text(), flags=re.S)
    for link in re.findall(r"\]\((?!https?:)([^)]+)\)", prose):
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        assert target.exists(), link
        assert not anchor or anchor in anchors_in(target), link


def test_readme_lists_every_page():
    readme = PAGES[0].read_text()
    paths = [page.relative_to(ROOT).as_posix() for page in PAGES[1:] + STACK_PAGES + ROOT_PAGES]
    assert [path for path in paths if f"({path})" not in readme] == []


def test_every_stack_has_a_test_that_runs_its_recipe():
    tests = "".join(path.read_text() for path in (ROOT / "tests" / "stacks").glob("test_*.py"))
    assert [page.name for page in STACK_PAGES if f'recipe("{page.stem}"' not in tests] == []


def test_the_reference_covers_every_public_module_and_each_name_has_a_docstring():
    modules = [import_module(f"tripgate{suffix}") for suffix in MODULES]
    listed = re.findall(r"^::: (\S+)$", (ROOT / "docs" / "reference.md").read_text(), re.M)
    assert sorted(listed) == sorted(module.__name__ for module in modules)

    public = [(name, getattr(module, name)) for module in modules for name in module.__all__]
    # A dataclass with no docstring is given its signature as one.
    bare = [name for name, it in public if callable(it) and (it.__doc__ or f"{name}(").startswith(f"{name}(")]
    assert bare == []
