"""Gates for activities that cannot be decorated, chosen by the activity's name."""

from __future__ import annotations

import dataclasses
import difflib
from collections.abc import Callable, Mapping, Sequence
from fnmatch import fnmatchcase
from typing import Any

from temporalio import activity

from tripgate.activities.integrations.agent_responses import dialect_of
from tripgate.activities.background import logger
from tripgate.activities.gate import Gate, GateDecorator


class NamedGates:
    def __init__(self, gates: Mapping[str, GateDecorator]) -> None:
        if not isinstance(gates, Mapping):
            raise TypeError('gates must be a dict, such as {"an_activity_name": gate(...)}')
        for pattern, decorator in gates.items():
            if not isinstance(pattern, str) or not pattern:
                raise TypeError(f"a key of gates must be an activity's name or a pattern, not {pattern!r}")
            if not isinstance(decorator, GateDecorator):
                raise TypeError(f"gates[{pattern!r}] must be a gate(...), not {type(decorator).__name__}")
        self._gates = dict(gates)

    def fitted_to(self, activities: Sequence[Callable[..., Any]]) -> dict[str, Gate]:
        """By activity name. Raises TypeError if a fallback does not take its activity's arguments."""
        return {
            name: _fitted(self._gates[pattern], name, definition)
            for name, definition in _ungated(activities if self._gates else ()).items()
            if (pattern := self._pattern_for(name))
        }

    def warn_of_unused(self, activities: Sequence[Callable[..., Any]], task_queue: str) -> None:
        """Not an error: a client's plugin reaches all its workers, and the activity may be on another."""
        if not self._gates or not activities:
            return
        names = list(_ungated(activities))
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


def _ungated(activities: Sequence[Callable[..., Any]]) -> dict[str, activity._Definition]:
    # Temporal has no public way to read an activity's name. Its own plugins use this one.
    definitions = (activity._Definition.from_callable(each) for each in activities if not Gate.of(each))
    return {each.name: each for each in definitions if each and each.name}


def _fitted(decorator: GateDecorator, name: str, definition: activity._Definition) -> Gate:
    gate = decorator.fitted_to(definition.fn, name)
    dialect = dialect_of(definition.ret_type)
    if dialect is None:
        return gate
    return dataclasses.replace(
        gate, judge=lambda result: gate.judge(dialect.judged_part(result)), result_for=dialect.result_for
    )
