"""`tripgate reviews` and `resolve`."""

import json
from typing import Annotated

import typer

from tripgate.cli import display
from tripgate.cli.common import run
from tripgate.cli.options import AsJson, By, connected, connected_circuits, print_json
from tripgate.terminal import say


def register(app: typer.Typer) -> None:
    app.command(rich_help_panel="Human review")(reviews)
    app.command(rich_help_panel="Human review")(resolve)


def reviews(as_json: AsJson = False) -> None:
    """List the calls that wait for a person's answer."""

    async def main() -> None:
        pending = await (await connected_circuits()).reviews()
        if as_json:
            print_json(pending)
            return
        for review in pending:
            display.print_review(review)
            say()
        say("Answer one with: tripgate resolve ID ANSWER" if pending else "No review is waiting.")

    run(main())


def resolve(
    review_id: Annotated[str, typer.Argument(metavar="ID", help="As tripgate reviews shows it.")],
    answer: Annotated[str, typer.Argument(help="Text if the activity returns a string, otherwise JSON.")],
    by: By = None,
) -> None:
    """Answer a review in the model's place."""
    from tripgate.operator import Circuits
    from tripgate.operator.reviews import find
    from tripgate.operator.workflow_finder import WorkflowFinder

    async def main() -> None:
        client = await connected()
        _, review = await find(WorkflowFinder(client), review_id)
        await Circuits(client).resolve(
            review.id, answer if review.answer_type == "string" else _parsed(answer), by=by
        )
        say(f"Resolved {review.id}")

    run(main())


def _parsed(answer: str) -> object:
    try:
        return json.loads(answer)
    except (ValueError, RecursionError) as error:
        raise ValueError(
            f"this review's answer must be JSON, with any text in double quotes: {error}"
        ) from None
