"""Lets an operator paste `recall/rewrite`, as alerts and tables print it, for a component and an action.

`--provider` stands in for both.
"""

from typing import Any

import typer

from tripgate.cli.flags import BareFlagsCommand


class JoinedNames(BareFlagsCommand):
    """Only where the action is missing, as a name may hold a slash itself."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if self._names_a_provider(args):
            return super().parse_args(ctx, ["", "", *args])
        try:
            return super().parse_args(ctx, list(args))
        except typer.BadParameter as error:
            joined = ctx.params.get("component")
            if not (error.param and error.param.name == "action" and joined and joined.count("/") == 1):
                raise
        at = args.index(joined)
        return super().parse_args(ctx, [*args[:at], *joined.split("/"), *args[at + 1 :]])

    def _names_a_provider(self, args: list[str]) -> bool:
        parameters = {each.name: each for each in self.params}
        options = args[: args.index("--")] if "--" in args else args
        is_given = any(each.partition("=")[0] == "--provider" for each in options)
        return is_given and "provider" in parameters and parameters["component"].required


def accept_joined_names(app: typer.Typer) -> None:
    for command in app.registered_commands:
        command.cls = JoinedNames
    for group in app.registered_groups:
        if group.typer_instance:
            accept_joined_names(group.typer_instance)
