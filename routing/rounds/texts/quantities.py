"""Numbers, units and dates, however they are written."""

from __future__ import annotations

import re
from dataclasses import dataclass
from decimal import Decimal

from tripgate.routing.rounds.texts.lexicon import MONTHS

NUMBER = r"(?:(?<![\w)])-)?(?:\d+(?:[.,/]\d+)*|(?<![\w.])\.\d+)(?:[eE][-+]?\d{1,2}\b)?"

_SMALL = [
    "zero",
    "one",
    "two",
    "three",
    "four",
    "five",
    "six",
    "seven",
    "eight",
    "nine",
    "ten",
    "eleven",
    "twelve",
    "thirteen",
    "fourteen",
    "fifteen",
    "sixteen",
    "seventeen",
    "eighteen",
    "nineteen",
]
_TENS = ["twenty", "thirty", "forty", "fifty", "sixty", "seventy", "eighty", "ninety"]
_COUNTS = {word: at for at, word in enumerate(_SMALL)} | {word: 10 * at for at, word in enumerate(_TENS, 2)}
_SCALES = {
    "dozen": 12,
    "hundred": 100,
    "thousand": 10**3,
    "million": 10**6,
    "billion": 10**9,
    "trillion": 10**12,
}
_COUNT, _SCALE = (rf"(?:{'|'.join(words)})\b" for words in (_COUNTS, _SCALES))
_UNDER_100 = rf"(?:(?:{'|'.join(_TENS)})[ -](?:{'|'.join(_SMALL[1:10])})\b|{_COUNT})"
_SPELLED = re.compile(
    rf"(?<![\w.,])(?:{_UNDER_100}|(?:a|\d{{1,9}}(?:\.\d{{1,9}})?)(?= {_SCALE}))"
    rf"(?: {_SCALE}(?:(?: and)? {_UNDER_100})?)*",
    re.I,
)
_MONTH = rf"\b({'|'.join(f'{name[:3]}(?:{name[3:]})?' for name in MONTHS)})\b\.?"
_CURRENCIES = {"$": "dollar", "€": "euro", "£": "gbp", "¥": "yen"}

# Each name: what it measures, and its size.
_UNITS = {
    name: (kind, Decimal(size))
    for kind, sizes in {
        "length": "mm millimeter millimetre 0.001; cm centimeter centimetre 0.01; m meter metre 1; "
        "km kilometer kilometre 1000; inch inche 0.0254; ft foot feet 0.3048; mi mile 1609.344",
        "mass": "mg milligram 0.001; g gram 1; kg kilogram 1000; lb lbs pound 453.59237; oz ounce 28.349523",
        "time": "ms millisecond 0.001; s sec second 1; min minute 60; h hr hour 3600; day 86400; week 604800",
        "volume": "ml milliliter millilitre 0.001; l liter litre 1",
        "share": "% percent 1",
        "celsius": "celsius centigrade 1",
        "fahrenheit": "fahrenheit 1",
        "dollar": "dollar usd 1",
        "euro": "euro eur 1",
    }.items()
    for *names, size in map(str.split, sizes.split(";"))
    for name in names
}


@dataclass(frozen=True)
class Quantity:
    """`readings` has the English one first: "1.000" is one there, and a thousand elsewhere."""

    readings: tuple[Decimal, ...]
    unit: str = ""


def is_unit(word: str) -> bool:
    return word in _UNITS


def in_digits(text: str) -> str:
    """The text with its numbers in digits, their units behind them, and its dates as "20 July 1969"."""
    text = text.replace("\u2212", "-").replace("\u2044", "/")
    text = re.sub(r"\b(the|this|that|no) one\b|\bone (?=of\b)", r"\1 ", text, flags=re.I)
    text = re.sub(
        rf"\b(\w+teen|twenty) (?=(?:{'|'.join(_TENS)}|\w+teen|ten)\b)", r"\1 hundred ", text, flags=re.I
    )
    text = _SPELLED.sub(_spelled, text)
    text = re.sub(r"\b(?:minus|negative) (?=\d)", "-", text, flags=re.I)
    text = re.sub(r"(?<![\d.,])\d{1,3}(?:[ '_]\d{3})+\b", lambda it: re.sub(r"\D", "", it[0]), text)
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text)
    text = re.sub(rf"([$€£¥]) ?({NUMBER})", r"\2\1", text)
    text = re.sub("[$€£¥]", lambda it: f" {_CURRENCIES[it[0]]} ", text)
    text = re.sub(r"(?:°|\bdegrees?) ?C(?:elsius)?\b", " celsius", text, flags=re.I)
    text = re.sub(r"(?:°|\bdegrees?) ?F(?:ahrenheit)?\b", " fahrenheit", text, flags=re.I)
    text = re.sub(
        r"\b(\d{4})[-年](0?[1-9]|1[0-2])[-月](\d\d?)(?:日|\b)",
        lambda it: f"{int(it[3])} {MONTHS[int(it[2]) - 1]} {it[1]}",
        text,
    )
    text = re.sub(rf"{_MONTH} (\d\d?)\b,?", lambda it: f"{it[2]} {_month(it[1])}", text)
    return re.sub(rf"\b(\d\d?) (?:of )?{_MONTH},?(?= \d)", lambda it: f"{it[1]} {_month(it[2])}", text)


def readings(digits: str) -> tuple[Decimal, ...]:
    """Empty for what is no single number, such as a version or 03/04/2020."""
    if len(digits) > 25:
        return ()
    if found := re.fullmatch(r"(-?\d+)/([1-9]\d*)", digits):
        return (Decimal(found[1]) / Decimal(found[2]),)
    return tuple(
        Decimal(digits.replace(group, "").replace(point, "."))
        for group, point in (",.", ".,")
        if re.fullmatch(
            rf"-?(?:[1-9]\d{{0,2}}(?:\{group}\d{{3}})+|\d*)(?:\{point}\d+)?(?:e[-+]?\d+)?", digits
        )
    )


def same_quantity(a: Quantity, b: Quantity, *, rough: bool) -> bool | None:
    (kind, size), (other_kind, other_size) = (_UNITS.get(it.unit, (it.unit, Decimal(1))) for it in (a, b))
    ours, theirs = a.readings[0], b.readings[0]
    if kind != other_kind:
        return True if ours == theirs and not (a.unit and b.unit) else None
    if ours * size == theirs * other_size:
        return True
    if {it * size for it in a.readings} & {it * other_size for it in b.readings}:
        return None
    gap, larger = abs(ours * size - theirs * other_size), max(abs(ours * size), abs(theirs * other_size))
    slack = larger / 10 if rough else larger / 50 if size != other_size else 0
    if gap <= max(slack, _rounding(ours, theirs) * size, _rounding(theirs, ours) * other_size):
        return None
    return False


def _rounding(value: Decimal, other: Decimal) -> Decimal:
    """How far off it may be as the other one rounded: 3.14 for 3.14159, or 300,000 for 299,792."""
    last, others_last = (int(it.normalize().as_tuple().exponent) for it in (value, other))
    if last < 3:
        last = min(0, int(value.as_tuple().exponent))
    return (
        min(Decimal(10) ** last / 2, abs(value) / 20)
        if last > min(others_last, max(0, last - 1))
        else Decimal(0)
    )


def _month(start: str) -> str:
    return next(str(name) for name in MONTHS if name.startswith(start))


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
