"""Help that shows a flag as a flag. Typer would print `--json <bool>`, as if it took a value."""

from typing import Any

import typer
from typer.core import TyperCommand, TyperGroup


def _without_types(parameters: list[Any]) -> list[Any]:
    for parameter in parameters:
        if getattr(parameter, "is_flag", False):
            parameter.metavar = ""
    return parameters


class BareFlagsCommand(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


class BareFlagsGroup(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _without_types(super().get_params(ctx))


def show_bare_flags(app: typer.Typer) -> None:
    """For groups. Commands get it with `JoinedNames`."""
    app.info.cls = BareFlagsGroup
    for group in app.registered_groups:
        if group.typer_instance:
            show_bare_flags(group.typer_instance)
