"""What programs can rely on, one promise a line, for whichever Tripgate is imported.

An addition only adds lines, so a later version keeps the promises if it has every line of the release's.
"""

import dataclasses
import inspect
import re
import sys
from importlib import import_module
from pathlib import Path

import typer

MODULES = ["", ".fallbacks", ".testing", ".operator", ".door", ".http", ".rounds"]
PROTOCOLS = {"__call__", "__enter__", "__exit__", "__aenter__", "__aexit__", "__iter__", "__aiter__"}
VARIABLE = r"\b(?:TRIPGATE|JOELCLAW|TEMPORAL|OTEL|LANGFUSE)_[A-Z_]*[A-Z]\b"


def names():
    for module in (import_module(f"tripgate{suffix}") for suffix in MODULES):
        for name in module.__all__:
            path, value = f"{module.__name__}.{name}", getattr(module, name)
            yield f"name {path}"
            if inspect.isclass(value):
                yield from _members(path, value)
            elif inspect.isfunction(value):
                yield from _parameters(path, value)


def _members(path, kind):
    own = [base for base in kind.__mro__ if base.__module__.partition(".")[0] == "tripgate"]
    for base in kind.__mro__[1:]:
        if issubclass(base, Exception):  # What an `except` can name.
            yield f"base {path} {base.__name__}"
    if any("__init__" in vars(base) for base in own):
        yield from _parameters(path, kind)
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    for name in {*fields, *(name for base in own for name in vars(base))}:
        if name in PROTOCOLS or not name.startswith("_"):
            yield f"{'field' if name in fields else 'member'} {path}.{name}"
            if name not in fields and inspect.isroutine(method := getattr(kind, name)):
                yield from _parameters(f"{path}.{name}", method)


def _parameters(path, function):
    yield f"callable {path}"
    yield f"call {path} {'async' if inspect.iscoroutinefunction(function) else 'sync'}"
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        start = f"parameter {path}"
        if parameter.kind is parameter.VAR_POSITIONAL:
            yield f"{start} * at {position}"
        elif parameter.kind is parameter.VAR_KEYWORD:
            yield f"{start} **"
        else:
            if parameter.kind is not parameter.KEYWORD_ONLY:
                yield f"{start} {parameter.name} at {position}"
            if parameter.kind is not parameter.POSITIONAL_ONLY:
                yield f"{start} {parameter.name} by keyword"
            yield f"{start} {parameter.name} {_need(parameter.default is parameter.empty)}"


def commands():
    from tripgate.cli import app

    return _command("tripgate", typer.main.get_command(app))


def _command(path, command):
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for position, argument in enumerate(arguments):
        yield f"argument {path} #{position} {_need(argument.required)}"
    for option in (each for each in command.params if each not in arguments):
        for flag in (*option.opts, *option.secondary_opts):
            yield f"flag {path} {flag} {'switch' if option.is_flag else 'value'} {_need(option.required)}"
    for name, inner in getattr(command, "commands", {}).items():
        yield from _command(f"{path} {name}", inner)


def routes():
    from tripgate.http import admin_app

    schema = admin_app(token="listing", task_queue="listing").openapi()
    for path, operations in schema["paths"].items():
        for method, operation in operations.items():
            route = f"{method.upper()} {path}"
            yield f"route {route}"
            for each in operation.get("parameters", ()):
                yield f"input {route} {each['in']} {each['name']} {_need(each['required'])}"
            for reference in re.findall(r"#/components/schemas/(\w+)", str(operation.get("requestBody"))):
                body = schema["components"]["schemas"][reference]
                for name in body.get("properties", ()):
                    yield f"input {route} body {name} {_need(name in body.get('required', ()))}"


def variables(tree):
    """As the manual names them, apart from its examples of mistakes."""
    for page in (tree / "docs").glob("*.md"):
        for quoted in re.findall(r"`([^`\n]+)`", page.read_text()):
            yield from (f"variable {name}" for name in re.findall(VARIABLE, quoted))


def _need(required):
    return "required" if required else "optional"


def promises(tree):
    return {*names(), *commands(), *routes(), *variables(tree)}


def broken(before, after):
    """The promises that are gone, and what an old caller would have to start passing."""
    gone = {line for line in before - after if re.sub(" required$", " optional", line) not in after}
    demanded = {line for line in after - before if line.endswith(" required")}
    return sorted(gone) + sorted(f"added: {line}" for line in demanded if _owner(line) in before)


def _owner(line):
    kind, *words = line.split()
    if kind == "parameter":
        return f"callable {words[0]}"
    if kind == "input":
        return f"route {words[0]} {words[1]}"
    return " ".join(["command", *words[: -2 if kind == "argument" else -3]])


if __name__ == "__main__":
    print(*sorted(promises(Path(sys.argv[1]))), sep="\n")
