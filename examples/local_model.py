"""A real local model behind two circuits: an action it can do stays closed, and one it cannot do opens.

    pip install ".[servers]" torch transformers
    python examples/local_model.py

It downloads google/flan-t5-small (about 300 MB) once, runs it on the CPU, and starts its own Temporal server.
"""

import asyncio
import functools
import uuid
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import timedelta

from temporalio import activity, workflow
from temporalio.client import Client
from temporalio.worker import Worker

from tripgate import Gated, execute_gated, fallbacks, gate

MODEL = "google/flan-t5-small"
REVIEWS = [
    "The kettle boils fast and looks great.",
    "The lamp broke after two days.",
    "I love these boots, they are very comfortable.",
    "The phone is slow and the battery is terrible.",
    "This is the best coffee I have ever had.",
    "The chair arrived late and scratched.",
]


@dataclass
class Extraction:
    product: str
    stars: int | None


@functools.cache
def load_model() -> Callable[[str], str]:
    import torch
    from transformers import AutoModelForSeq2SeqLM, AutoTokenizer

    torch.set_num_threads(1)
    tokenizer, model = AutoTokenizer.from_pretrained(MODEL), AutoModelForSeq2SeqLM.from_pretrained(MODEL)

    def generate(prompt: str) -> str:
        tokens = model.generate(**tokenizer(prompt, return_tensors="pt"), max_new_tokens=40)
        answer = tokenizer.decode(tokens[0], skip_special_tokens=True)
        print(f"  the model says {answer!r}")
        return answer

    return generate


@activity.defn
@gate("reviews", "sentiment", fallback=fallbacks.constant("unknown"))
def sentiment(review: str) -> str:
    return load_model()(f"Is this review positive or negative?\n\n{review}")


# This model's vocabulary has no braces, so it cannot write a JSON object.
@activity.defn
@gate("reviews", "extract", expect=Extraction, fallback=fallbacks.constant('{"product": "", "stars": null}'))
def extract(review: str) -> str:
    return load_model()(f'Answer in JSON with the keys "product" and "stars".\n\n{review}')


@workflow.defn
class ReadReview:
    @workflow.run
    async def run(self, review: str) -> list[Gated[str]]:
        timeout = timedelta(seconds=60)
        return [
            await execute_gated(action, review, start_to_close_timeout=timeout)
            for action in (sentiment, extract)
        ]


def describe(result: Gated[str]) -> str:
    if not result.degraded:
        return result.value
    return f"fallback ({result.reason}{', model not called' if result.skipped else ''})"


async def main() -> None:
    from tripgate import Circuits, TripgatePlugin
    from tripgate.testing import TemporalServer

    load_model()
    async with TemporalServer() as server:
        client = await Client.connect(server.address, plugins=[TripgatePlugin(redis_url="")])
        with ThreadPoolExecutor(1) as thread:
            async with Worker(
                client,
                task_queue="reviews",
                workflows=[ReadReview],
                activities=[sentiment, extract],
                activity_executor=thread,
                max_concurrent_activities=1,
            ):
                for review in REVIEWS:
                    print(review)
                    mood, facts = await client.execute_workflow(
                        ReadReview.run, review, id=uuid.uuid4().hex, task_queue="reviews"
                    )
                    print(f"  sentiment: {describe(mood)}\n  extract:   {describe(facts)}")
        print()
        for action in ("sentiment", "extract"):
            status = await Circuits(client).get("reviews", action)
            print(f"{status.key} is {status.state}", status.reason and f"after {status.reason}")


if __name__ == "__main__":
    asyncio.run(main())
