"""Reads a policy from the code that would build it, without running that code."""

from __future__ import annotations

import ast
from collections.abc import Callable
from datetime import timedelta
from typing import Any

from tripgate.circuits.policy import Policy
from tripgate.circuits.wording import printable
from tripgate.simulation.calls import InputError, quoted

_BUILDERS: dict[str, Callable[..., Any]] = {
    "Policy": Policy,
    "Policy.adaptive": Policy.adaptive,
    "timedelta": timedelta,
    "datetime.timedelta": timedelta,
}


def parse_policy(code: str) -> Policy:
    advice = "write it as 'Policy(threshold=5, cooldown=60)' or 'Policy.adaptive()', with plain values"
    try:
        policy = _value(ast.parse(code.strip(), mode="eval").body)
    except (SyntaxError, RecursionError):
        policy = None
    except (TypeError, ValueError, OverflowError) as error:
        raise InputError(f"--policy {quoted(code)}: {printable(str(error))}") from None
    if not isinstance(policy, Policy):
        raise InputError(f"--policy {quoted(code)} is not a policy; {advice}")
    return policy


def _value(node: ast.expr) -> Any:
    if isinstance(node, ast.Call) and (build := _BUILDERS.get(ast.unparse(node.func))):
        named = {str(keyword.arg): _value(keyword.value) for keyword in node.keywords}
        return build(*map(_value, node.args), **named)
    try:
        return ast.literal_eval(node)
    except ValueError:
        raise SyntaxError from None
