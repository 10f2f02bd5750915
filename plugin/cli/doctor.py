"""`tripgate doctor`."""

import dataclasses
import json

import typer
from rich.text import Text

from tripgate.cli.common import run
from tripgate.cli.options import AsJson
from tripgate.terminal import plain, say

_HELP = (
    "Check a deployment, and say how to mend each finding.\n\n"
    "Run it with your workers' environment. It checks the settings, the connection, a worker on the circuits' "
    "task queue, search attributes, Redis and its rights, alert receivers, stuck workflows, and gates whose "
    "answers are not judged. It changes nothing and sends no alert.\n\n"
    "It exits 1 if something is broken, and otherwise 0. A missing optional part is only a note."
)
_COLOURS = {"ok": "green", "note": "yellow", "broken": "bold red"}


def register(app: typer.Typer) -> None:
    app.command(help=_HELP)(doctor)


def doctor(as_json: AsJson = False) -> None:
    from tripgate.doctor import examine

    findings = run(examine())
    broken = sum(finding.level == "broken" for finding in findings)
    if as_json:
        typer.echo(
            json.dumps({"ok": not broken, "findings": list(map(dataclasses.asdict, findings))}, indent=2)
        )
    else:
        for it in findings:
            say(
                Text.assemble(
                    plain(f"{it.level:8}", _COLOURS[it.level]), plain(f"{it.check}: ", "bold"), plain(it.text)
                )
            )
            if it.mend:
                say(f"{'':8}{it.mend}")
        say(f"{broken} broken." if broken else "Nothing is broken.")
    raise typer.Exit(1 if broken else 0)
