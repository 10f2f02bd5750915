"""When a circuit opens, for how long, and what closes it."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Mapping
from datetime import timedelta
from typing import Any, Literal, TypedDict, Unpack, get_args

Duration = float | timedelta
Rule = Literal["consecutive", "count", "rate", "adaptive"]

MAX_SECONDS = 365 * 86400
MAX_COUNT = 10_000
MAX_PROBES = 100
MAX_SAMPLES = 1000


class _LeftOut(int):
    """A default that the environment may replace."""


_THRESHOLD, _WINDOW, _COOLDOWN, _PROBES = _LeftOut(3), _LeftOut(900), _LeftOut(1800), _LeftOut(1)
_TRANSIENT_COOLDOWN = _LeftOut(2)
_AGE_SHARE = 0.35
_BUSY_COOLDOWN = 30.0  # However many calls are waiting, an old outage is probed no more often than this.


def seconds(name: str, duration: Duration, *, allow_zero: bool = False) -> float:
    """Check a duration that a user gave, naming the argument if it is wrong."""
    value = duration.total_seconds() if isinstance(duration, timedelta) else duration
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be seconds or a timedelta, not {duration!r}")
    if not (0 < value <= MAX_SECONDS or (allow_zero and value == 0)):
        raise ValueError(f"{name} must be more than 0 seconds and at most a year, not {duration!r}")
    return float(value)


def whole(name: str, value: int, most: int = MAX_COUNT) -> int:
    """Check a count that a user gave, naming the argument if it is wrong."""
    if isinstance(value, bool) or not isinstance(value, int):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if not 1 <= value <= most:
        raise ValueError(f"{name} must be from 1 to {most:,}, not {value}")
    return int(value)


def _number(name: str, value: float, least: float, below: float) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float):
        raise TypeError(f"{name} must be a number, not {value!r}")
    if not least <= value < below:
        upper = f" and less than {below:g}" if math.isfinite(below) else ""
        raise ValueError(f"{name} must be at least {least:g}{upper}, not {value!r}")
    return float(value)


def _plain(value: object) -> object:
    return int(value) if isinstance(value, float) and value.is_integer() else value


def _aged(age: float, skipped: int, share: float) -> float:
    """Waiting `w` costs `age / w` probes, and `w / 2` seconds of good calls after the outage has ended.

    Their sum is least at `2 * age / sqrt(skipped)`, so a busy circuit waits less than its share.
    """
    return min(share * age, max(_BUSY_COOLDOWN, 2 * age / math.sqrt(max(1, skipped))))


class PolicyFields(TypedDict, total=False):
    """The arguments of `Policy`, so that a type checker knows those of `Policy.adaptive`."""

    threshold: int
    window: Duration
    cooldown: Duration
    probes: int
    rule: Rule | None
    rate: float | None
    min_samples: int
    max_samples: int | None
    normal_rate: float | None
    successes: int | None
    backoff: float
    max_cooldown: Duration | None
    jitter: float
    memory: Duration
    slow_call: Duration | None
    passing_cooldown: Duration | None
    age_share: float


@dataclasses.dataclass(frozen=True, init=False, repr=False)
class Policy:
    """The rule that opens a circuit, and the way back.

    Durations are seconds or `timedelta` up to a year, and are kept as seconds. A worker fills `threshold`, `window`,
    `cooldown` and `probes` from its environment when they are left out, once, and circuits run on the result.
    `==` compares the fields as they stand, so compare `Status.policy` to see what a circuit uses.

    Args:
        threshold: Failures that open the circuit under the `consecutive` and `count` rules, up to 10,000. Also
            the default of a gate's `max_attempts`.
        window: How long an outcome counts.
        cooldown: Time from opening to the first probe.
        probes: Calls that a half-open circuit admits at once across the fleet, up to 100.
        rule: `consecutive` (failures in a row), `count` (failures, whatever lies between), `rate` or
            `adaptive`. Giving `rate` is enough to choose that rule. For the last, use `Policy.adaptive()`.
        rate: The circuit opens when more than this share of the window's calls failed.
        min_samples: Calls that the `rate` rule needs before it decides.
        max_samples: Limits the `rate` rule to the window's latest calls, so that a long good record
            cannot hide an outage. Up to 1,000.
        normal_rate: The share of calls that normally fail, under 0.9, if the `adaptive` rule should not learn it.
        successes: Good probes needed to close. By default, all of them.
        backoff: Multiplies the cooldown each time the circuit opens again.
        max_cooldown: Where that growth stops. By default ten cooldowns.
        jitter: Moves each cooldown by up to this share, either way.
        memory: How long the circuit must stay closed before the cooldown's growth is forgotten.
        slow_call: A usable answer that took longer counts as a failure. The caller still gets it.
        passing_cooldown: The first cooldown after rate limits, 5xx, timeouts or connection errors, unless
            `Retry-After` is longer. It grows with the outage, up to `cooldown`. By default 2 seconds where
            `cooldown` is left out; None, which treats every cause alike, where it is given.
        age_share: Lengthens the cooldown to this share of the outage's age, or less on a busy circuit.
    """

    threshold: int
    window: float
    cooldown: float
    probes: int
    rule: Rule
    rate: float | None
    min_samples: int
    max_samples: int | None
    normal_rate: float | None
    successes: int | None
    backoff: float
    max_cooldown: float | None
    jitter: float
    memory: float
    slow_call: float | None
    passing_cooldown: float | None
    age_share: float

    def __init__(
        self,
        threshold: int = _THRESHOLD,
        window: Duration = _WINDOW,
        cooldown: Duration = _COOLDOWN,
        probes: int = _PROBES,
        *,
        rule: Rule | None = None,
        rate: float | None = None,
        min_samples: int = 10,
        max_samples: int | None = None,
        normal_rate: float | None = None,
        successes: int | None = None,
        backoff: float = 1,
        max_cooldown: Duration | None = None,
        jitter: float = 0,
        memory: Duration = 0,
        slow_call: Duration | None = None,
        passing_cooldown: Duration | None = _TRANSIENT_COOLDOWN,
        age_share: float = 0,
    ) -> None:
        rule = rule or ("consecutive" if rate is None else "rate")
        if rule not in get_args(Rule):
            raise ValueError(f"rule must be one of {', '.join(get_args(Rule))}, not {rule!r}")
        if (rule == "rate") != (rate is not None):
            raise ValueError('rule="rate" and rate= go together, as in Policy(rate=0.5, min_samples=10)')
        if max_samples is not None and rule != "rate":
            raise ValueError("max_samples= is for the rate rule, as in Policy(rate=0.5, max_samples=100)")
        if normal_rate is not None and rule != "adaptive":
            raise ValueError("normal_rate= is for the adaptive rule, as in Policy.adaptive(normal_rate=0.2)")
        if passing_cooldown is _TRANSIENT_COOLDOWN and cooldown is not _COOLDOWN:
            passing_cooldown = None
        inheritable = {"threshold": threshold, "window": window, "cooldown": cooldown, "probes": probes}
        vars(self).update(
            threshold=whole("threshold", threshold, 10**9 if rule == "consecutive" else MAX_COUNT),
            window=seconds("window", window),
            cooldown=seconds("cooldown", cooldown),
            probes=whole("probes", probes, MAX_PROBES),
            rule=rule,
            rate=None if rate is None else _number("rate", rate, 0, 1),
            min_samples=whole("min_samples", min_samples, 10**9),
            max_samples=None if max_samples is None else whole("max_samples", max_samples, MAX_SAMPLES),
            normal_rate=None if normal_rate is None else _number("normal_rate", normal_rate, 0, 0.9),
            successes=None if successes is None else whole("successes", successes, MAX_PROBES),
            backoff=_number("backoff", backoff, 1, math.inf),
            max_cooldown=None if max_cooldown is None else seconds("max_cooldown", max_cooldown),
            jitter=_number("jitter", jitter, 0, 1),
            memory=seconds("memory", memory, allow_zero=True),
            slow_call=None if slow_call is None else seconds("slow_call", slow_call),
            passing_cooldown=None
            if passing_cooldown is None
            else seconds("passing_cooldown", passing_cooldown),
            age_share=_number("age_share", age_share, 0, 10),
            _left_out=[
                name
                for name, value in {**inheritable, "passing_cooldown": passing_cooldown}.items()
                if isinstance(value, _LeftOut)
            ],
        )
        if self.max_samples and self.max_samples < self.min_samples:
            raise ValueError(f"max_samples ({self.max_samples}) is below min_samples ({self.min_samples})")
        if self.max_cooldown and self.max_cooldown < self.cooldown:
            if not isinstance(cooldown, _LeftOut):
                raise ValueError(
                    f"max_cooldown ({self.max_cooldown:g} s) is below cooldown ({self.cooldown:g} s)"
                )
            vars(self)["cooldown"] = self.max_cooldown

    @classmethod
    def adaptive(cls, **overrides: Unpack[PolicyFields]) -> Policy:
        """Open when misses rise above the action's normal rate, which is learned from its calls.

        It allows for bursts, and no one caller or request opens it, nor errors that two retries would mend. The
        cooldown starts at 5 seconds, or longer on a quiet circuit, and follows the outage's age, up to 10
        minutes. Any field can be overridden, and none comes from the environment.
        """
        if overrides.get("rule", "adaptive") != "adaptive" or overrides.get("rate") is not None:
            raise ValueError("Policy.adaptive() has its own rule; for another, write Policy(rule=...)")
        base = cls(
            threshold=3,
            window=86400,
            cooldown=5,
            probes=1,
            rule="adaptive",
            max_cooldown=600,
            jitter=0.1,
            memory=300,
            passing_cooldown=float(_TRANSIENT_COOLDOWN),
            age_share=_AGE_SHARE,
        )
        return base.changed(overrides)

    def inheriting(self, defaults: Policy) -> Policy:
        """This policy, with the fields that were left out taken from `defaults`."""
        inherited = {name: getattr(defaults, name) for name in vars(self).get("_left_out", ())}
        if "cooldown" in inherited and self.max_cooldown:
            inherited["cooldown"] = min(inherited["cooldown"], self.max_cooldown)
        return self.changed({"passing_cooldown": self.passing_cooldown, **inherited})

    def changed(self, changes: Mapping[str, Any]) -> Policy:
        """This policy with some fields replaced, checked as a new one would be."""
        fields = dataclasses.asdict(self)
        if unknown := sorted(set(changes) - set(fields)):
            raise ValueError(f"a policy has no field {unknown[0]!r}; it has {', '.join(fields)}")
        if changes.get("rate") is not None:
            fields["rule"] = "rate"
        elif changes.get("rule", "rate") != "rate":
            fields["rate"] = fields["max_samples"] = None
        if changes.get("rule", fields["rule"]) != "adaptive":
            fields["normal_rate"] = None
        if "cooldown" in changes:
            fields["passing_cooldown"] = None
        if "cooldown" in changes and self.max_cooldown:
            fields["max_cooldown"] = max(self.max_cooldown, seconds("cooldown", changes["cooldown"]))
        return Policy(**{**fields, **changes})

    @property
    def probes_to_close(self) -> int:
        """The good probes that close a half-open circuit."""
        return self.successes or self.probes

    def cooldown_after(self, reopenings: int, luck: float) -> float:
        """The cooldown once the circuit has opened again so many times; `luck` is in [0, 1)."""
        cap = self.max_cooldown or min(10 * self.cooldown, MAX_SECONDS)
        # Compared as logarithms, because the power overflows in a long outage.
        capped = reopenings * math.log(self.backoff) >= math.log(cap / self.cooldown)
        grown = cap if capped and self.backoff > 1 else self.cooldown * self.backoff**reopenings
        return min(cap, grown * (1 + self.jitter * (2 * luck - 1)))

    def cooldown_at(self, age: float, skipped: int, reopenings: int, luck: float) -> float:
        """The cooldown of an outage that has lasted `age` seconds, and skipped so many calls."""
        aged = _aged(age, skipped, self.age_share) * (1 + self.jitter * (2 * luck - 1))
        cap = self.max_cooldown or min(10 * self.cooldown, MAX_SECONDS)
        return max(self.cooldown_after(reopenings, luck), min(cap, aged))

    def passing_cooldown_at(self, age: float, skipped: int, retry_after: float) -> float:
        aged = _aged(age, skipped, self.age_share or _AGE_SHARE)
        return min(self.max_cooldown or self.cooldown, max(self.passing_cooldown or 0, aged, retry_after))

    def __repr__(self) -> str:
        adaptive = self.rule == "adaptive"
        plain = dataclasses.asdict(Policy.adaptive() if adaptive else Policy())
        inheritable = () if adaptive else ("threshold", "window", "cooldown", "probes")
        shown = {
            name: _plain(value)
            for name, value in dataclasses.asdict(self).items()
            if value != plain[name] or name in inheritable
        }
        if "cooldown" in shown and self.passing_cooldown:  # Giving the one switches the other off.
            shown["passing_cooldown"] = _plain(self.passing_cooldown)
        elif "cooldown" in shown:
            shown.pop("passing_cooldown", None)
        arguments = ", ".join(f"{name}={value!r}" for name, value in shown.items())
        return f"Policy.adaptive({arguments})" if adaptive else f"Policy({arguments})"
