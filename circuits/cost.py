"""What failed calls cost, in tokens and in US dollars."""

from __future__ import annotations

from dataclasses import dataclass


@dataclass(frozen=True, slots=True)
class Usage:
    """`usd` covers only the calls whose model has a known price, and is None if none has."""

    input_tokens: int = 0
    output_tokens: int = 0
    usd: float | None = None

    @property
    def tokens(self) -> int:
        return self.input_tokens + self.output_tokens

    def __add__(self, other: Usage) -> Usage:
        usd = None if self.usd is None and other.usd is None else (self.usd or 0) + (other.usd or 0)
        return Usage(self.input_tokens + other.input_tokens, self.output_tokens + other.output_tokens, usd)

    def __mul__(self, calls: float) -> Usage:
        usd = None if self.usd is None else self.usd * calls
        return Usage(round(self.input_tokens * calls), round(self.output_tokens * calls), usd)


NO_USAGE = Usage()


@dataclass(frozen=True, slots=True)
class Cost:
    """A circuit's totals, since its workflow began.

    Attributes:
        wasted: What the responses of its no-ops said that they used.
        saved: An estimate: each skipped call is taken to have cost `per_skip`.
        would_save: In shadow mode, what the calls that would have been skipped went on to waste.
        per_skip: The mean of the last few failures. An error, which is not billed, counts as nothing.
        unmetered: No-ops whose usage could not be read, and so are missing from `wasted`.
        good_would_skip: In shadow mode, calls that would have been skipped and got a good answer.
        provider_skips: Calls that the provider's circuit skipped. They would have been errors, so they save nothing.
    """

    wasted: Usage = NO_USAGE
    saved: Usage = NO_USAGE
    per_skip: Usage = NO_USAGE
    unmetered: int = 0
    good_would_skip: int = 0
    would_save: Usage = NO_USAGE
    provider_skips: int = 0

    def __add__(self, other: Cost) -> Cost:
        return Cost(
            wasted=self.wasted + other.wasted,
            saved=self.saved + other.saved,
            per_skip=self.per_skip,
            unmetered=self.unmetered + other.unmetered,
            good_would_skip=self.good_would_skip + other.good_would_skip,
            would_save=self.would_save + other.would_save,
            provider_skips=self.provider_skips + other.provider_skips,
        )
