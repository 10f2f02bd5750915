"""The fallback that asks another model."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from tripgate.circuits.keys import checked_name


@dataclass(frozen=True)
class OtherModel:
    """Asks the gate to run the activity again. A fallback of the user's own may return one too."""

    model: str
    then: Callable[..., Any]

    async def __call__(self, *_: Any) -> OtherModel:
        return self


def other_model(model: str, *, then: Callable[..., Any]) -> Callable[..., Any]:
    """Run the same request on `model`, judged and behind a circuit of its own. If that fails too, `then` answers.

    The request must name its model, as those of the agent frameworks do. In your own activity that is an
    argument, or a field of one, called `model`, `model_name` or `model_id`.
    """
    if not callable(then):
        raise TypeError("then must be a fallback; for a fixed value, pass fallbacks.constant(value)")
    return OtherModel(checked_name("model", model), then)


def is_instant(fallback: Callable[..., Any]) -> bool:
    """Only the ready-made ones are known to need no time. The user's own may call a model."""
    module = getattr(fallback, "__module__", None) or ""
    return module.startswith("tripgate.fallbacks.") and not isinstance(fallback, OtherModel)


def last_of(fallback: Callable[..., Any]) -> Callable[..., Any]:
    """The fallback that answers when every other model has failed."""
    return last_of(fallback.then) if isinstance(fallback, OtherModel) else fallback
