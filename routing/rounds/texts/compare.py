"""Same (True), different (False) or cannot tell (None). A wrong verdict is worse than none.

Only what an answer adds to the question is compared. Two answers are the same if one plainly contains the other,
in order. They differ if one negates the other, if their numbers do, or if they are short and share nothing.
"""

from __future__ import annotations

import re
from itertools import groupby, pairwise, product

from tripgate.routing.rounds.texts.words import Word, read

_MOST_CHARACTERS = 4000
_SHORT = 8  # The words that an answer may add to the question and still count as short.
_LEAD = 11  # Later in a long answer, a mention is often not the answer.
_DOUBTS = {"or", "either", "maybe", "perhaps", "possibly", "near", "wrong", "incorrect"}
_ROUGHLY = {"about", "around", "approximately", "roughly", "circa", "than", "century"}
_NUMERIC = {"number", "year", "month"}
_YES_OR_NO = re.compile(r"\W*(?:(yes|true)|no|false)\s*(?:[^\w\s'-]|$)", re.IGNORECASE)
_HAS_MANY_ANSWERS = re.compile(
    r"\b(?:why|describe|summar\w+|translate|example|synonym|mean\w*|how (?:is|do|does|to))\b", re.IGNORECASE
)


class _Answer:
    def __init__(self, text: str, asked: list[Word]) -> None:
        is_a_sum = re.match(r"[^A-Za-z]+=", text)
        self.words = read(text.rpartition("=")[2] if is_a_sum else text)
        known, pairs = {word.text for word in asked}, {(x.text, y.text) for x, y in pairwise(asked)}
        # A negation or a Han character repeats the question only if the next word does too, as in a title.
        own = [
            word
            for word, following in pairwise([*self.words, *self.words[-1:]])
            if word.text not in known
            or ((word.is_negation or word.is_unspaced) and (word.text, following.text) not in pairs)
        ]
        self.only_repeats = all(word.is_negation for word in own)  # As a pick among given options does.
        self.own = self.words if self.only_repeats else own
        self.affirmed = [word for word in self.own if not word.is_negation]
        self.is_bare = len(text.split()) == 1
        self.has_operator = any(word.is_operator for word in self.own)
        self.is_hedged = any(word.is_negation or word.text in _DOUBTS | _ROUGHLY for word in self.own)


def same_answer(question: str, a: str, b: str) -> bool | None:
    if a.split() == b.split():
        return True
    if max(len(a), len(b)) > _MOST_CHARACTERS:
        return None
    if (ours := _YES_OR_NO.match(a)) and (theirs := _YES_OR_NO.match(b)):
        return bool(ours[1]) == bool(theirs[1])
    question = question[-_MOST_CHARACTERS:]
    asked = read(question)
    short, long = sorted((_Answer(text, asked) for text in sorted((a, b))), key=lambda it: len(it.own))
    if not short.affirmed or short.only_repeats != long.only_repeats:
        return False if short.words and _only_numbers(short, long) and _numbers_differ(short, long) else None
    if len(long.own) == len(short.own) + 1 and _all_equal(short.affirmed, long.affirmed):
        return False
    for start in range(1 if short.only_repeats else _LEAD):
        if _all_equal(short.own, long.own[start : start + len(short.own)]):
            is_a_person = bool(re.search(r"\bwho\b", question, re.IGNORECASE))
            return True if _states_plainly(short, long, start, is_a_person) else None
    if _HAS_MANY_ANSWERS.search(question) or short.is_hedged or long.is_hedged:
        return None
    return False if _numbers_differ(short, long) or _share_nothing(short, long) else None


def _all_equal(ours: list[Word], theirs: list[Word]) -> bool:
    return len(ours) == len(theirs) and all(map(Word.equals, ours, theirs))


def _only_numbers(short: _Answer, long: _Answer) -> bool:
    return all(word.quantity for word in short.words + long.words)


def _states_plainly(short: _Answer, long: _Answer, start: int, is_a_person: bool) -> bool:
    end = start + len(short.own)
    first, clauses = long.own[start], {word.clause for word in long.own[start:end]}
    before = [word for word in long.own[:start] if word.clause in clauses]
    after = [word for word in long.own[end:] if word.clause in clauses]
    neighbours = before[-1:] + after[:1]
    if any(word.is_negation or word.text in _DOUBTS for word in before + after):
        return False
    if any(word.is_operator for word in neighbours) or _is_reversed(short, long):
        return False
    if len(long.own) > _SHORT:
        return True
    # "Virginia" is not "West Virginia", though "Shakespeare" is "William Shakespeare".
    adds_one = len(long.words) == len(short.words) + 1 and not (is_a_person or short.only_repeats)
    if adds_one and any(word.kind == first.kind for word in neighbours):
        return False
    is_a_formula = any(re.fullmatch("[b-z]", word.written) for word in short.words + neighbours)
    if is_a_formula and any(word.quantity or word.text in ("minus", "negative") for word in neighbours):
        return False
    # "Paris, Lyon, Nice" offers more than one answer.
    others = groupby((word for word in long.own if word.clause not in clauses), key=lambda word: word.clause)
    return not any(
        all(word.kind == first.kind and not word.is_negation for word in words) for _, words in others
    )


def _is_reversed(short: _Answer, long: _Answer) -> bool:
    """As "France beat Brazil" and "Brazil beat France" are, where the question names both teams."""
    sides = []
    for answer in (short, long):
        at = next(at for at, word in enumerate(answer.words) if word.equals(short.own[0]))
        sides.append([{word.text for word in side} for side in (answer.words[:at], answer.words[at + 1 :])])
    (left, right), (other_left, other_right) = sides
    return bool(left & other_right - other_left and right & other_left - other_right)


def _numbers_differ(short: _Answer, long: _Answer) -> bool:
    ours, theirs = ([word for word in answer.own if word.kind in _NUMERIC] for answer in (short, long))
    units = [word.quantity.kind for word in theirs if word.quantity and word.quantity.kind]
    is_compound = len(set(units)) < len(units) or short.has_operator or long.has_operator
    if len(short.own) - len(ours) > 1 or max(len(ours), len(theirs)) > _SHORT or is_compound:
        return False
    our_kinds, their_kinds = (
        {
            word.kind
            for word in words
            if all(word.equals(it) is False for it in other.words if it.kind == word.kind)
        }
        for words, other in ((ours, long), (theirs, short))
    )
    return bool(our_kinds & their_kinds)


def _share_nothing(short: _Answer, long: _Answer) -> bool:
    if len(long.own) > _SHORT:
        return False
    pairs = [*product(short.own, long.words), *product(long.own, short.words)]
    if any(ours.equals(theirs) is not False for ours, theirs in pairs):
        return False
    our_kinds, their_kinds = ({word.kind for word in answer.own} for answer in (short, long))
    if ("acronym" in our_kinds) != ("acronym" in their_kinds):
        return False
    if len(long.own) == 1 or long.only_repeats:
        # Two common words in sentences may be synonyms. Alone, or among given options, they are labels.
        kinds, is_a_label = our_kinds | their_kinds, long.only_repeats or short.is_bare or long.is_bare
        return not kinds & _NUMERIC and (is_a_label or kinds != {"word"})
    return bool(our_kinds & their_kinds & {"name", "acronym", "year"})
