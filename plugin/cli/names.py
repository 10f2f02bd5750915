"""Lets an operator paste `recall/rewrite`, as alerts and tables print it, for a component and an action.

`--provider` stands in for both, and `--all` for the action.
"""

from typing import Any

import typer

from tripgate.cli.flags import BareFlagsCommand


class JoinedNames(BareFlagsCommand):
    """Only where the action is missing, as a name may hold a slash itself."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        if self._has_option(args, "--provider", "provider"):
            return super().parse_args(ctx, ["", "", *args])
        if self._has_option(args, "--all", "everything"):
            return super().parse_args(ctx, self._with_blank_action(args))
        try:
            return super().parse_args(ctx, list(args))
        except typer.BadParameter as error:
            joined = ctx.params.get("component")
            if not (error.param and error.param.name == "action" and joined and joined.count("/") == 1):
                raise
        at = args.index(joined)
        return super().parse_args(ctx, [*args[:at], *joined.split("/"), *args[at + 1 :]])

    def _with_blank_action(self, args: list[str]) -> list[str]:
        """It goes after the first word that is neither an option nor an option's value."""
        with_values = {
            name for each in self.params if not getattr(each, "is_flag", True) for name in each.opts
        }
        words = iter(enumerate(args))
        for at, word in words:
            if word in with_values:
                next(words, None)
            elif not word.startswith("-") or "--" in args[:at]:
                return [*args[: at + 1], "", *args[at + 1 :]]
        return args

    def _has_option(self, args: list[str], option: str, parameter: str) -> bool:
        parameters = {each.name: each for each in self.params}
        options = args[: args.index("--")] if "--" in args else args
        is_given = any(each.partition("=")[0] == option for each in options)
        return is_given and parameter in parameters and parameters["component"].required


def accept_joined_names(app: typer.Typer) -> None:
    for command in app.registered_commands:
        command.cls = JoinedNames
    for group in app.registered_groups:
        if group.typer_instance:
            accept_joined_names(group.typer_instance)
