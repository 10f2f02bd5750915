"""Finds the adapter for an activity. A framework's module is imported only if the application has loaded it."""

from __future__ import annotations

import sys
from collections.abc import Callable
from importlib import import_module
from typing import Any

from tripgate.activities.gate.adapter import Adapter

# Our module, by the package whose presence calls for it. Names cannot tell: many are `invoke_model`.
_MODULES = {
    "pydantic_ai": "pydantic_ai",
    "agents": "openai_agents",
    "langgraph": "langgraph",
    "deepagents": "deepagents",
    "google.genai": "google_genai",
    "google.adk": "google_adk",
    "strands": "strands",
}


def adapter_for(name: str, function: Callable[..., Any], returns: object) -> Adapter | None:
    for package, module in _MODULES.items():
        if package in sys.modules:
            found: Adapter | None = import_module(f"{__package__}.{module}").adapter_for(
                name, function, returns
            )
            if found:
                return found
    return None
