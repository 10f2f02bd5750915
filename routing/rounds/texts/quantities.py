"""Numbers, units and dates, however they are written."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

NUMBER = r"(?:(?<![\w)])-)?(?:\d+(?:[.,]\d+)*|(?<![\w.])\.\d+)(?:[eE][-+]?\d{1,2}\b)?"
MONTHS = "january february march april may june july august september october november december".split()

_UNDER_20 = """zero one two three four five six seven eight nine ten eleven twelve thirteen fourteen fifteen
    sixteen seventeen eighteen nineteen""".split()
_TENS = "twenty thirty forty fifty sixty seventy eighty ninety".split()
_COUNTS = dict(zip(_UNDER_20 + _TENS, [*range(20), *range(20, 100, 10)], strict=True))
_SCALES = {"hundred": 100, "thousand": 10**3, "million": 10**6, "billion": 10**9, "trillion": 10**12}
_COUNT, _SCALE = (rf"(?:{'|'.join(words)})\b" for words in (_COUNTS, _SCALES))
_UNDER_100 = rf"(?:(?:{'|'.join(_TENS)})[ -](?:{'|'.join(_UNDER_20[1:10])})\b|{_COUNT})"
_SPELLED = (
    rf"(?<![\w.,])(?:{_UNDER_100}|(?:a|\d{{1,9}}(?:\.\d{{1,9}})?)(?= {_SCALE}))"
    rf"(?: {_SCALE}(?:(?: and)? {_UNDER_100})?)*"
)
_MONTH = rf"\b({'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in MONTHS)})\b\.?"
_SHORT_SCALES = {"k": "thousand", "m": "million", "b": "billion"}

# What each unit measures, and its size.
UNITS = {
    name: (kind, Decimal(size))
    for kind, sizes in {
        "length": "mm millimeter millimetre 0.001; cm centimeter centimetre 0.01; m meter metre 1; "
        "km kilometer kilometre 1000; inch inche 0.0254; ft foot feet 0.3048; mi mile 1609.344",
        "mass": "mg milligram 0.001; g gram 1; kg kilogram 1000; lb lbs pound 453.59237; oz ounce 28.349523",
        "time": "ms millisecond 0.001; sec second 1; min minute 60; h hr hour 3600; day 86400; week 604800",
        "volume": "ml milliliter millilitre 0.001; l liter litre 1",
        "share": "% percent 1",
        "celsius": "c celsius centigrade 1",
        "fahrenheit": "f fahrenheit 1",
        "dollar": "$ dollar usd 1",
        "euro": "€ euro eur 1",
        "sterling": "£ gbp 1",
    }.items()
    for *names, size in map(str.split, sizes.split(";"))
    for name in names
}


@dataclass(frozen=True)
class Quantity:
    value: Decimal
    kind: str = ""
    size: Decimal = Decimal(1)

    @property
    def amount(self) -> Decimal:
        return self.value * self.size

    def equals(self, other: Quantity) -> bool | None:
        """None where one may be the other rounded, or in a unit that cannot be converted."""
        if self.kind == other.kind and self.amount == other.amount:
            return True
        if not (self.kind and other.kind) and self.value == other.value:
            return True
        if self.kind != other.kind:
            return None
        is_rounded = self.size != other.size or self._last_digit != other._last_digit
        is_close = abs(self.amount - other.amount) <= abs(self.amount + other.amount) / 100
        # "1.234" is 1,234 in much of Europe.
        is_regrouped = 1000 * min(self.value, other.value) == max(self.value, other.value) and any(
            it._last_digit == -3 for it in (self, other)
        )
        return None if (is_rounded and is_close) or is_regrouped else False

    @property
    def _last_digit(self) -> int:
        """The power of ten that it is rounded to. A year such as 2000 is not taken for a rounded number."""
        zeros = int(self.value.normalize().as_tuple().exponent)
        return zeros if zeros >= 3 and self.value > 2000 else min(0, int(self.value.as_tuple().exponent))


def number(digits: str) -> Decimal | None:
    """None for what is no single number, such as a version."""
    for group, point in (",.", ".,"):
        form = rf"-?(?:[1-9]\d{{0,2}}(?:\{group}\d{{3}})+|\d*)(?:\{point}\d+)?(?:e[-+]?\d+)?"
        if len(digits) <= 25 and re.fullmatch(form, digits):
            return Decimal(digits.replace(group, "").replace(point, "."))
    return None


def in_digits(text: str) -> str:
    """The text with its numbers in digits, their units behind them, and its dates as "20 july 1969"."""
    for pattern, replacement in (
        (r"\b(the|this|that|no) one\b|\bone (?=of\b)", r"\1 "),
        (rf"\b(\w+teen|twenty) (?=(?:{'|'.join(_TENS)}|\w+teen|ten)\b)", r"\1 hundred "),
        (r"([$€£] ?[\d.]+|\d(?=k|bn)) ?([kmb])n?\b", lambda it: f"{it[1]} {_SHORT_SCALES[it[2].lower()]}"),
        (_SPELLED, _spelled),
        (r"\b(?:minus|negative) (?=\d)", "-"),
        (r"(?<![\d.,])\d{1,3}(?:[ '_]\d{3})+\b", lambda it: re.sub(r"\D", "", it[0])),
        (r"(?<=\d)(?:st|nd|rd|th)\b|(?<=\d) ?(?:°|degrees?\b)", " "),
        (rf"([$€£]) ?({NUMBER})", r"\2\1"),
        (r"\b(\d{4})-(0[1-9]|1[0-2])-(\d\d)\b", lambda it: f"{it[3]} {MONTHS[int(it[2]) - 1]} {it[1]}"),
        (rf"{_MONTH} (\d\d?)\b", r"\2 \1"),
        (rf"{_MONTH}[ ,]+(?=\d)", lambda it: next(f"{m} " for m in MONTHS if m[:3] == it[1][:3].casefold())),
    ):
        text = re.sub(pattern, replacement, text, flags=re.IGNORECASE | re.ASCII)
    return text


def _spelled(found: re.Match[str]) -> str:
    total = part = Decimal(0)
    for word in re.split("[ -]", found[0].casefold()):
        if scale := _SCALES.get(word):
            total, part = (total, part * scale) if scale < 1000 else (total + part * scale, Decimal(0))
        elif word in _COUNTS or word == "a":
            part += _COUNTS.get(word, 1)
        elif word[0].isdecimal():
            part += Decimal(word)
    return f"{(total + part).normalize():f}"
