"""Gates for activities that cannot be decorated, chosen by the activity's name or by its framework."""

from __future__ import annotations

import difflib
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from tripgate.activities.background import logger
from tripgate.activities.gate.declared import Gate
from tripgate.activities.gate.decorator import GateDecorator
from tripgate.activities.integrations.frameworks import adapter_for
from tripgate.activities.sdk_internals import definition_of


class NamedGates:
    def __init__(
        self, gates: Mapping[str, GateDecorator[Any]], models: GateDecorator[Any] | None = None
    ) -> None:
        if not isinstance(gates, Mapping):
            raise TypeError('gates must be a dict, such as {"an_activity_name": gate(...)}')
        for pattern, decorator in gates.items():
            if not isinstance(pattern, str) or not pattern:
                raise TypeError(f"a key of gates must be an activity's name or a pattern, not {pattern!r}")
            if not isinstance(decorator, GateDecorator):
                raise TypeError(f"gates[{pattern!r}] must be a gate(...), not {type(decorator).__name__}")
        if models is not None and not isinstance(models, GateDecorator):
            raise TypeError(f"models must be a gate(...), not {type(models).__name__}")
        if models is not None and models.template.action is not None:
            raise ValueError(
                'models=gate("component", fallback=...) takes no action: that is each model\'s name'
            )
        self._gates = dict(gates)
        self._models = models

    def fitted_to(self, activities: Sequence[Callable[..., Any]]) -> dict[str, Gate]:
        """By activity name. Raises TypeError if a fallback does not take its activity's arguments."""
        gates = {}
        for name, (function, returns) in _ungated(activities if self._gates or self._models else ()).items():
            pattern = self._pattern_for(name)
            if decorator := self._gates[pattern] if pattern else self._models:
                adapter = adapter_for(name, function, returns)
                if pattern or (adapter and adapter.model_of):
                    gates[name] = decorator.fitted_to(function, name, adapter)
        return gates

    def warn_of_unused(self, activities: Sequence[Callable[..., Any]], task_queue: str) -> None:
        """Not an error: a client's plugin reaches all its workers, and the activity may be on another."""
        if not activities:
            return
        names = list(_ungated(activities))
        if self._models and not any(gate.adapter.model_of for gate in self.fitted_to(activities).values()):
            logger.warning(
                "TripgatePlugin(models=...) finds no framework's model activity on task queue %r. Name "
                "LangGraph's nodes in gates=..., and put @gate on activities of your own",
                task_queue,
            )
        used = set(map(self._pattern_for, names))
        for pattern in self._gates:
            if pattern not in used:
                logger.warning(
                    "TripgatePlugin(gates=...) has %r, which gates nothing on task queue %r. "
                    "The nearest names of activities with no decorator: %s",
                    pattern,
                    task_queue,
                    ", ".join(difflib.get_close_matches(pattern, names, cutoff=0)) or "none",
                )

    def _pattern_for(self, name: str) -> str | None:
        if name in self._gates:
            return name
        return next((pattern for pattern in self._gates if fnmatchcase(name, pattern)), None)


def _ungated(activities: Sequence[Callable[..., Any]]) -> dict[str, tuple[Callable[..., Any], Any]]:
    """Each function and its return type, by name."""
    found = ((each, definition_of(each)) for each in activities if not Gate.of(each))
    return {it.name: (function, it.returns) for function, it in found if it and it.name}
