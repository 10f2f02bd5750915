"""The backstop's error rates, computed by following every path of its test and not by drawing samples."""

from __future__ import annotations

from collections import defaultdict

from benchmarks.deciding import heading, row
from tripgate.routing.backstop import Backstop

_SECOND_TESTS = 12


def one_test(backstop: Backstop, miss_rate: float, limit: float) -> tuple[float, float]:
    """The chance that the log ratio reaches `limit` before it falls to the lower one, and the mean calls."""
    undecided = {0: 1.0}  # The chance of each number of misses so far.
    calls, failing, mean_calls = 0, 0.0, 0.0
    for_good, for_miss = backstop.log_ratio(1, 0), backstop.log_ratio(0, 1)
    while (left := sum(undecided.values())) > 1e-6 * (failing or 1e-9):
        calls, mean_calls, following = calls + 1, mean_calls + left, defaultdict(float)
        for before, chance in undecided.items():
            for misses, step in ((before, 1 - miss_rate), (before + 1, miss_rate)):
                ratio = (calls - misses) * for_good + misses * for_miss
                if ratio >= limit:
                    failing += chance * step
                elif ratio > -backstop.threshold:
                    following[misses] += chance * step
        undecided = following
    return failing, mean_calls


def lifetime(backstop: Backstop, miss_rate: float) -> tuple[float, float]:
    """The chance of ever being deactivated, and the mean calls until then if that is certain.

    Not for rates between `good` and `bad`, where the chance of failing falls more slowly than 1/n².
    """
    first_failing, first_calls = one_test(backstop, miss_rate, backstop.threshold)
    active, calls = 1.0, 0.0
    for acquittals in range(_SECOND_TESTS):
        failing, second_calls = one_test(backstop, miss_rate, backstop.second_threshold(acquittals))
        calls += active * (first_calls / first_failing + second_calls)
        active *= 1 - failing
    all_later_tests = min(1, failing * _SECOND_TESTS)  # The sum of 1/n² from n on is about n times its term.
    return 1 - active * (1 - all_later_tests), calls


def show_backstop_errors() -> None:
    backstop = Backstop()
    heading("True miss rate", "Fails one test", "Calls until suspect", "Ever deactivated", "Calls until then")
    for miss_rate in (0.03, 0.1, 0.2, 0.28):
        failing, calls = one_test(backstop, miss_rate, backstop.threshold)
        ever, until = lifetime(backstop, miss_rate)
        row(
            f"{miss_rate:.0%}",
            _percent(failing),
            f"{float(f'{calls / failing:.2g}'):,.0f}",
            _percent(ever),
            f"{until:.0f}" if miss_rate >= backstop.bad else "-",
        )


def _percent(chance: float) -> str:
    return f"{chance:.5%}" if chance < 0.001 else f"{chance:.2%}"
