"""Where a call runs, so that a worker or a build that fails alone can be told from the model, and named."""

from __future__ import annotations

import functools
import secrets
from dataclasses import dataclass

from temporalio.worker import WorkerConfig

from tripgate.circuits.keys import CircuitKey
from tripgate.circuits.sync import origins
from tripgate.circuits.wording import clipped, printable

_NAME_BYTES = 100


@dataclass(frozen=True, slots=True)
class WorkerFacts:
    identity: str | None
    build: str | None
    origin: str  # The names of this worker and its build, as a call's origin holds them.

    @classmethod
    def of(cls, config: WorkerConfig) -> WorkerFacts:
        """The SDK's default build id is no build here, as it differs between processes that run the same code."""
        deployment = config.get("deployment_config")
        build = deployment.version.to_canonical_string() if deployment else config.get("build_id")
        return cls.named(config["task_queue"], config.get("identity") or config["client"].identity, build)

    @classmethod
    def named(cls, task_queue: str, identity: str | None = None, build: str | None = None) -> WorkerFacts:
        # Workers may share an identity, as they do in one process.
        worker = f"{origins.name_of(origins.WORKER, task_queue)}/{secrets.token_hex(4)}"
        return cls(
            identity and clipped(identity, _NAME_BYTES),
            build and clipped(build, _NAME_BYTES),
            origin=f"{worker} {origins.name_of(origins.BUILD, build or '')}",
        )


@functools.lru_cache(maxsize=1024)
def action_names(names: tuple[str, ...]) -> tuple[str, str]:
    """An action as its provider's circuit knows it: its name in an origin, and the one to show."""
    key = CircuitKey.from_names(names)
    return origins.name_of(origins.ACTION, key.workflow_id), clipped(printable(str(key)), _NAME_BYTES)
