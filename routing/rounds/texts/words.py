"""Reads a text as the words and quantities that can be compared."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, replace
from difflib import SequenceMatcher

from tripgate.routing.rounds.texts.quantities import MONTHS, NUMBER, UNITS, Quantity, in_digits, number

_FILLER = set(
    """a an the is are was were be been it its this that there they he she his her of in on at to by for
    as with and has have had do does did which who s answer sure certainly
    la le les el est es de der die das ist""".split()
)
_NEGATIONS = {"not", "no", "never", "neither", "nor", "cannot", "pas", "nicht", "non", "не", "不", "ん"}
# Thai, kana and Han have no spaces, so each character is a word.
_UNSPACED = "\u0e00-\u0e7f\u3040-\u30ff\u3400-\u9fff"
_SIGN = r"(?<![\w)-])-(?=[a-z(])"
_OPERATOR = r"[+^/<>√²³]|(?:^|(?<=[\w)] ))[-*](?= )|(?<=\b[a-z])[-*](?=\d|[a-z]\b)"
_BREAK = r"[,;:()\n。]|(?<!\b[A-Z])[.!?](?!\w)"
_LETTERS = rf"(?:{_SIGN})?[^\W\d_{_UNSPACED}²³]+"
_DECADE = r"\d+0s\b"
_TOKEN = re.compile(rf"{_DECADE}|{NUMBER}|[{_UNSPACED}%$€£]|{_LETTERS}|{_SIGN}|{_OPERATOR}|({_BREAK})")


@dataclass(frozen=True)
class Word:
    text: str  # In lower case, with no accent and no plural ending.
    clause: int
    written: str
    quantity: Quantity | None

    @property
    def kind(self) -> str:
        """An answer is only contradicted by one of its own kind."""
        if self.quantity:
            return "year" if 1000 <= self.quantity.value <= 2100 and not self.quantity.kind else "number"
        if self.text in MONTHS:
            return "month"
        if len(self.written) > 1 and self.written.isupper():
            return "acronym"
        return "name" if self.written[0].isupper() else "signed" if self.text[0] == "-" else "word"

    @property
    def is_negation(self) -> bool:
        return self.text in _NEGATIONS

    @property
    def is_unspaced(self) -> bool:
        return bool(re.match(f"[{_UNSPACED}]", self.text))

    @property
    def is_operator(self) -> bool:
        return not (self.quantity or self.text.lstrip("-").isalpha() or self.text[0].isdecimal())

    def equals(self, other: Word) -> bool | None:
        """None for what may be two spellings or scripts of one word."""
        if self.quantity and other.quantity:
            return self.quantity.equals(other.quantity)
        a, b = sorted((self.text, other.text))
        if a == b or a.startswith("-") or self.quantity or other.quantity:
            return a == b
        if unicodedata.name(a[0], "").split(" ")[0] != unicodedata.name(b[0], "").split(" ")[0]:
            return None
        is_alike = min(len(a), len(b)) > 2 and (
            a in b or b in a or a[:3] == b[:3] or SequenceMatcher(None, a, b).ratio() > 0.7
        )
        return None if is_alike else False


def read(text: str) -> list[Word]:
    text = "".join(char for char in unicodedata.normalize("NFD", text) if not "\u0300" <= char <= "\u036f")
    text = re.sub(r"(?m)^ *(?:\d\d?[.)]|[-*•]) +(?=\S.*\n|[A-Z])", "", text.replace("\u2212", "-"))
    text = re.sub(r"[^\S\n]+", " ", re.sub(r"n['\u2019]t\b", " not", text))
    words: list[Word] = []
    tokens, clause = list(_TOKEN.finditer(in_digits(text))), 0
    last_token = next((token for token in reversed(tokens) if not token[1]), None)
    for token in tokens:
        plain = token[0].casefold()
        stem = re.sub(r"(?<=...)(?<![psu])s$", "", plain)
        unit = UNITS.get(plain) or UNITS.get(stem)
        # Filler can be the answer, as in "vitamin A" and "It is As".
        is_the_answer = token[0] == "A" and words[-1].clause == clause if words else token is last_token
        if token[1] or plain == "and":
            clause += 1
        elif unit and words and (last := words[-1].quantity) and not last.kind:
            kind, size = unit
            words[-1] = replace(words[-1], quantity=replace(last, kind=kind, size=size))
        elif plain not in _FILLER or is_the_answer:
            if plain in MONTHS and words and (day := words[-1].quantity):
                words[-1] = replace(words[-1], quantity=replace(day, kind="day of the month"))
            value = number(plain) if plain[-1].isdecimal() else None
            words.append(Word(stem, clause, token[0], None if value is None else Quantity(value)))
    return words
