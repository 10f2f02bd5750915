"""What one comparison is made of. A seed decides all of it but the kind of trouble."""

import random
from dataclasses import dataclass

TROUBLES = [
    "healthy",
    "slow",
    "blips",
    "partial errors",
    "quota by the second",
    "quota by the minute",
    "blank",
    "dead",
    "hung",
    "one bad worker",
]
OUTAGES = ["blank", "dead", "hung"]
QUOTAS = [each for each in TROUBLES if each.startswith("quota")]


@dataclass(frozen=True)
class Setup:
    trouble: str
    seed: int = 0
    hits_backups: bool = False  # Otherwise only the first model is in trouble.
    backups_reject: bool = False  # Every other model answers 400.
    bad_worker_gets: int | str | None = 401  # A status, "blank", or None for no connection.
    long_calls: bool = False  # Good calls take about 30 seconds.
    calls: int = 60
    spacing: float = 2.0  # The mean time between calls. 0 is a batch.
    # The activity and its options.
    sync: bool = False
    start_to_close: float | None = 30
    schedule_to_close: float | None = None
    heartbeat: float | None = None
    attempts: int = 0
    # Its gate.
    adaptive: bool = True
    fallback: str = "constant"  # Or "own", "other model" or "wait".
    pool: str | None = None  # "tiers", "equals" or "try timeout".
    callers: int = 0
    actions: int = 0  # If there are any, they share a provider.
    # The fleet.
    workers: int = 1
    redis: bool = False
    skew: float = 0  # How far the workers' clocks are ahead.
    temporal_takes: float = 0  # Added to each of Tripgate's own requests.

    @property
    def timeout(self):
        return self.start_to_close or self.schedule_to_close

    @property
    def outage(self):
        """When it begins and ends, for a kind of trouble that is one."""
        span = self.calls * self.spacing
        return span / 4, span / 4 + max(30, span / 2)

    @property
    def try_timeout(self):
        return 0.95 * self.timeout if self.pool == "try timeout" else None


def setup_for(trouble, seed):
    pick = random.Random(f"{trouble}/{seed}").choice
    start_to_close, schedule_to_close = pick([(10, None), (30, None), (120, None), (30, 300), (None, 120)])
    fallback = pick(["constant", "own", "other model", "wait"])
    pool = pick([None, None, None, None, "tiers", "equals", "try timeout"])
    pool = None if fallback == "other model" else pool
    return Setup(
        trouble=trouble,
        seed=seed,
        hits_backups=pick([False, True]),
        spacing=pick([0, 0.1, 0.5]) if trouble in QUOTAS else pick([0.5, 2, 2]),
        sync=pick([False, False, True]),
        start_to_close=start_to_close,
        schedule_to_close=schedule_to_close,
        heartbeat=pick([None, None, 5]),
        attempts=pick([0, 0, 1, 3, 10]),
        adaptive=pick([True, True, False]),
        fallback=fallback,
        pool=pool,
        callers=pick([0, 0, 1, 4]),
        workers=pick([2, 3, 8] if trouble == "one bad worker" else [1, 2, 8]),
        redis=pick([False, True]),
        skew=pick([0, 0, 0, 4, -4]),
        long_calls=pick([False, True]) and (start_to_close or schedule_to_close) == 120,
        actions=pick([0, 0, 1, 4]) * (pool is None),
        bad_worker_gets=pick([401, 502, "blank", None]),
    )
