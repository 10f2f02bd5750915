"""Wald's sequential probability ratio test, made safe to repeat for ever."""

# Annotations here are not postponed: Temporal would evaluate them again for each member of a pool it loads.
import math
from dataclasses import dataclass

from tripgate.circuits.policy import Duration, seconds
from tripgate.routing.reputation import blended

_RECENT_CALLS = 10
_LONG_RUN_CALLS = 100
_WITNESS_SECONDS = 3600


@dataclass(frozen=True, init=False)
class Backstop:
    """Deactivates an executor whose miss rate is `bad` rather than `good`.

    A test ends when its log ratio reaches `threshold` either way. Failing one makes an executor a suspect;
    it is deactivated only if it also fails a second, which starts `grace` later.
    """

    good: float
    bad: float
    threshold: float
    grace: float

    def __init__(
        self, good: float = 0.1, bad: float = 0.2, threshold: float = 4, grace: Duration = 3600
    ) -> None:
        for name, value in {"good": good, "bad": bad, "threshold": threshold}.items():
            if isinstance(value, bool) or not isinstance(value, int | float):
                raise TypeError(f"a backstop's {name} must be a number, not {value!r}")
        if not 0 < good < bad < 1:
            raise ValueError(f"a backstop needs 0 < good < bad < 1, not good={good!r} and bad={bad!r}")
        if not 0 < threshold < math.inf:
            raise ValueError(f"a backstop's threshold must be more than 0, not {threshold!r}")
        vars(self).update(
            good=good, bad=bad, threshold=threshold, grace=seconds("grace", grace, allow_zero=True)
        )

    def log_ratio(self, good: int, missed: int) -> float:
        return missed * math.log(self.bad / self.good) + good * math.log((1 - self.bad) / (1 - self.good))

    def second_threshold(self, acquittals: int) -> float:
        """The n-th second test errs 1/n² as often as the first, so a lifetime's errors have a small sum."""
        return self.threshold + 2 * math.log(acquittals + 1)


@dataclass(slots=True)
class Inquiry:
    """Where one executor stands with the backstop."""

    log_ratio: float = 0
    suspect_since: float | None = None
    acquittals: int = 0
    # Its miss rate over few calls and over many, which tell whether another's trouble is shared.
    recent: float = 0
    lasting: float = 0
    called_at: float | None = None

    def acquit(self) -> None:
        self.acquittals += self.suspect_since is not None
        self.log_ratio, self.suspect_since = 0, None

    def weigh(self, backstop: Backstop, now: float, good: int, missed: int) -> bool:
        """Returns True once the executor has failed both tests."""
        confirming = self.suspect_since is not None
        if self.suspect_since is not None and now < self.suspect_since + backstop.grace:
            return False  # A short outage is over before the second test begins.
        self.log_ratio += backstop.log_ratio(good, missed)
        if self.log_ratio <= -backstop.threshold:  # Starting again keeps a good record from hiding a failure.
            self.acquit()
        elif confirming:
            return self.log_ratio >= backstop.second_threshold(self.acquittals)
        elif self.log_ratio >= backstop.threshold:
            self.log_ratio, self.suspect_since = 0, now
        return False


def weigh_pool(
    backstop: Backstop, now: float, inquiries: dict[str, Inquiry], calls: dict[str, tuple[int, int]]
) -> list[str]:
    """The executors to deactivate after these good and missed calls.

    Calls count against one only while most of the others in use are doing well.
    """
    called = sorted(calls.keys() & inquiries.keys())
    for name in called:
        inquiry = inquiries[name]
        inquiry.recent = blended(inquiry.recent, *calls[name], _RECENT_CALLS)
        inquiry.lasting = blended(inquiry.lasting, *calls[name], _LONG_RUN_CALLS)
        inquiry.called_at = now
    in_use = {
        name
        for name, inquiry in inquiries.items()
        if inquiry.called_at is not None and now - inquiry.called_at < _WITNESS_SECONDS
    }
    limit = (backstop.good + backstop.bad) / 2
    well_for_long = {name for name in in_use if inquiries[name].lasting < limit}
    well_now = {name for name in well_for_long if inquiries[name].recent < limit}

    def most_others_are(well: set[str], name: str) -> bool:
        return 2 * (len(well) - (name in well)) > len(in_use) - 1

    failed = []
    for name in called:
        if not most_others_are(well_for_long, name):
            # Pausing would not do: evidence would build up through the others' lucky runs.
            inquiries[name].acquit()
        elif most_others_are(well_now, name) and inquiries[name].weigh(backstop, now, *calls[name]):
            failed.append(name)
            for names in (in_use, well_for_long, well_now):  # So that the last one is never deactivated.
                names.discard(name)
    return failed
