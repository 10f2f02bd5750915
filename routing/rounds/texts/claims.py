"""What an answer adds to its question."""

from __future__ import annotations

import re
import unicodedata
from dataclasses import dataclass, field

from tripgate.routing.rounds.texts import lexicon
from tripgate.routing.rounds.texts.lexicon import UNSPACED
from tripgate.routing.rounds.texts.quantities import NUMBER, Quantity, in_digits, is_unit, readings

_LETTER = rf"(?:[^\W\d_{UNSPACED}]|[\u0900-\u0963\u0980-\u0dff])"  # With the vowel signs of Indic scripts.
_TOKEN = re.compile(
    rf"\d+(?::\d\d)+|{NUMBER}|[{UNSPACED}]+|{_LETTER}(?:{_LETTER}|\d)*|[^\w\s.,;:!?¿¡'\"“”„«»()\[\]{{}}。、—\u2013-]"
)
_CLAUSE_END = re.compile(
    r"(?<!\b[A-Z])(?<!\bMt)(?<!\bSt)(?<!\bDr)[.!?;](?:\s+|$)|[。\n()—]| [-\u2013] |,? (?=because\b|since\b)"
    r"|, (?=(?:which|who|where|whose|an?|the|it|with|not|located|known|situated|home|followed|on|in)\b)"
    r"| (?=(?:in|at) \D)|(?<!\d) (?=in \d{4}\b)"
)
_OPTIONS = re.compile(r"\b(?:\w+, ){0,9}\w+(?:\.\d+)?,? (?:or|oder|ou|или) (?:an? |the )?\w+(?:\.\d+)?")
_ARITHMETIC = "=*\u00d7+~≈"
_AFTER_A_NAME = ("is", "was", "are", "were", "has", "wrote", "est", "es", "ist")


def tidy(text: str) -> str:
    """Without markup, accents and contractions, and with numbers in digits."""
    text = re.sub("[⁰¹²³⁴-⁹⁻]+", r"^\g<0>", text).replace("\u2019", "'")
    text = re.sub("(?<=[A-Za-z])[\u0300-\u036f]+", "", unicodedata.normalize("NFKD", text))
    text = re.sub(r"[^\S\n]+", " ", unicodedata.normalize("NFC", text))
    text = re.sub(r"(?m)^ ?(?:[-*•]|#+|\d\d?[.)](?= [^\W\d])) ", "", text)
    text = re.sub(r"\*\*|`|\\(?:boxed|text)|\\[()\[\]]|(?<!\w)\*(?=\w)|(?<=\w)\*(?!\w)", "", text)
    text = re.sub(r"\b(?:[A-Z]\.){2,}", lambda it: it[0].replace(".", ""), text)
    text = re.sub(r"\b(?:can|won)'t\b|n't\b", " not", text, flags=re.I)
    return in_digits(re.sub(r"'(?:s|re|m|ve|ll|d)\b|\bn'|\bne (?=\w+ pas\b)", " ", text))


def tokens(text: str) -> list[str]:
    return _TOKEN.findall(text)


def stem(token: str) -> str:
    word = token.casefold()
    return word[:-1] if len(word) > 3 and word.endswith("s") and not word.endswith("ss") else word


def _root(word: str) -> str:
    """Loose enough for "ended" to repeat "end", and "colours" "color"."""
    return re.sub(r"(?<=\w{3})(?:ed|ing|e)$", "", word).replace("our", "or")


def is_unspaced(word: str) -> bool:
    return bool(re.match(f"[{UNSPACED}]", word))


class Question:
    def __init__(self, prompt: str) -> None:
        whole = tidy(prompt)
        # A passage that comes with the question holds the answer, so its words count.
        asked = [part for part in re.split(r"(?<=[.!?])\s+|[\n。]", whole) if part.endswith("?")]
        self.text = " ".join(asked) or whole
        choices = re.sub(r"(?i)\b(?:which|who|what)\b[^,:?]*[,:]", "", self.text)
        self.options = {
            stem(word)
            for run in _OPTIONS.findall(choices)
            for word in tokens(run)
            if word.casefold() not in lexicon.FILLER | lexicon.DOUBTS
        }
        self.words = {stem(token) for token in tokens(self.text)} - self.options
        self.roots = {_root(word) for word in self.words}
        self.numbers = [readings(it)[0] for it in re.findall(NUMBER, self.text.casefold()) if readings(it)]
        self._whole = whole.casefold()

    def mentions(self, pattern: str) -> bool:
        return bool(re.search(rf"\b(?:{pattern})", self._whole))


@dataclass
class Claim:
    """`words` are in order, and `names` are among them. `echoed` are the question's, and `everything` is all."""

    words: list[str] = field(default_factory=list)
    names: set[str] = field(default_factory=set)
    acronyms: set[str] = field(default_factory=set)
    quantities: list[Quantity] = field(default_factory=list)
    echoed: list[str] = field(default_factory=list)
    echoed_names: set[str] = field(default_factory=set)
    everything: set[str] = field(default_factory=set)
    negations: int = 0
    is_list: bool = False

    def __bool__(self) -> bool:
        return bool(self.words or self.quantities or self.negations)


def verdict_of(text: str) -> tuple[bool | None, str]:
    """The yes or no that it starts with, and the rest."""
    found = re.match(r"\W*(?:(?:the )?answer(?: is|:) )?(\w+) ?(?:[.,;:!。、\n—\u2013]| - |$)", text, re.I)
    if found and (word := found[1].casefold()) in lexicon.YES | lexicon.NO:
        return word in lexicon.YES, text[found.end() :]
    return None, text


def lead_and_rest(text: str, question: Question) -> tuple[str, list[str]]:
    """The clauses up to the first that adds something, with any list that it begins, and those after it."""
    clauses = [clause for clause in _CLAUSE_END.split(text) if tokens(clause)]
    end = next((at for at, clause in enumerate(clauses, 1) if read(clause, question)), len(clauses))
    for clause in clauses[end:]:
        if len(tokens(clause)) > 2 or clause.startswith(("in ", "at ")) or read(clause, question).negations:
            break
        end += 1
    return "\n".join(clauses[:end]), clauses[end:]


def read(text: str, question: Question) -> Claim:
    claim, unsaid = Claim(), list(question.numbers)
    for clause in _CLAUSE_END.split(text):
        found = [piece for token in tokens(clause) for piece in _pieces(token, question)]
        claim.everything |= {token.casefold() for token in found}
        taken = False
        for at, token in enumerate(found):
            following = found[at + 1] if at + 1 < len(found) else ""
            if taken:
                taken = False
            elif re.fullmatch(NUMBER, token) and (values := readings(token.casefold())):
                unit = _unit(following, question)
                taken = bool(unit)
                if values[0] in unsaid and len(found) > 1 and token not in question.options:
                    unsaid.remove(values[0])
                    claim.echoed.append(token)
                else:
                    claim.quantities.append(Quantity(values, "" if unit in question.words else unit))
            else:
                _add_word(claim, found, at, question)
    items = [tokens(item) for item in re.split(r"[,\n、&]| (?:and|y|et|und|e|и) ", text)]
    claim.is_list = len(items) > 1 and all(len(item) <= 3 for item in items[1:-1])
    return claim


def _add_word(claim: Claim, found: list[str], at: int, question: Question) -> None:
    token = found[at]
    plain, word, capital = token.casefold(), stem(token), token[0].isupper()
    # "As" may be arsenic, and "A" an option.
    stands_out = len(found) == 1 or (capital and at == len(found) - 1)
    if plain in lexicon.NEGATIONS:
        claim.negations += 1
    elif word in question.words and not (len(token) == 1 and capital and stands_out):
        claim.echoed.append(word)
        if capital and plain not in lexicon.FILLER:
            claim.echoed_names.add(word)
    elif (
        (plain in lexicon.FILLER and not (stands_out and len(token) <= 2))
        or plain in lexicon.KINDS | lexicon.ROUGHLY
        or (not capital and word not in question.options and _restates(word, question))
        or (plain in _ARITHMETIC and question.numbers)
    ):
        return
    elif word not in claim.words:
        claim.words.append(word)
        following = found[at + 1] if at + 1 < len(found) else "is"
        by_position = at == 0 and following[0].islower() and following not in (*_AFTER_A_NAME, "and")
        if (
            (capital and not by_position)
            or word in question.options
            or (is_unspaced(word) and len(word) <= 4)
        ):
            claim.names.add(word)
        if token.isupper():
            claim.acronyms.add(word)


def _restates(word: str, question: Question) -> bool:
    return word in lexicon.RESTATING or _root(word) in question.roots


def _unit(token: str, question: Question) -> str:
    word = stem(token)
    if is_unit(word):
        return word
    is_plain = token.casefold() in lexicon.FILLER | lexicon.NEGATIONS | lexicon.DOUBTS
    return word if token.isalpha() and token.islower() and not is_plain and word not in question.words else ""


def _pieces(token: str, question: Question) -> list[str]:
    """Text without spaces is cut at its particles, and where it repeats the question."""
    if not is_unspaced(token):
        return [token]
    token = re.sub(lexicon.UNSPACED_NEGATIONS, " not ", token)
    pairs = [
        at for at in range(len(token) - 1) if is_unspaced(token[at]) and token[at : at + 2] in question.text
    ]
    echoed = {at + step for at in pairs for step in (0, 1)}
    kept = "".join(" " if at in echoed else character for at, character in enumerate(token))
    return re.sub(lexicon.UNSPACED_FILLER, " ", kept).split()
