"""Same (True), different (False) or cannot tell (None). A wrong verdict is worse than none."""

from __future__ import annotations

import re
import unicodedata
from difflib import SequenceMatcher
from itertools import product

from tripgate.routing.rounds.texts import lexicon
from tripgate.routing.rounds.texts.claims import (
    Claim,
    Question,
    lead_and_rest,
    read,
    stem,
    tidy,
    tokens,
    verdict_of,
)
from tripgate.routing.rounds.texts.quantities import same_quantity

_LONGEST = 4000  # Characters. Beyond it, an answer is prose.
_MOST_TOKENS = 400
_MOST_WORDS = 20
_ASKS_FOR_PROSE = (
    r"why\b|describe|summar|rewrite|translate|write (?:an?|some)\b|how (?:do|does|can|to|should)\b"
)
_HAS_MANY_ANSWERS = (
    r"synonym|example|suggest|(?:name|give|pick|choose)(?: me)? (?:an?|any|some)\b|mean(?:s|ing)?\b"
)
_ASKS_FOR_ORDER = r"order|sort|rank|sequence|first|respectively|to (?:small|larg|low|high|new|old)est"
_ASKS_FOR_A_NAME = r"who\b|capital|city|country|planet|symbol|the \w+est\b"
_ASKS_FOR_A_NUMBER = r"how (?:many|much|long|tall|high|far|old|fast)|when\b|(?:what|which) (?:year|date|temp)"
_ASIDE = re.compile(r", (?:which|who|whose|where)\b.*?(?=[.!?;](?:\s|$)|$)", re.M)


def same_answer(prompt: str, a: str, b: str) -> bool | None:
    if a.split() == b.split():
        return True
    if max(len(a), len(b)) > _LONGEST:
        return None
    a, b = sorted((tidy(a), tidy(b)))
    if tokens(a) and tokens(a.casefold()) == tokens(b.casefold()):
        return True
    if max(len(tokens(a)), len(tokens(b))) > _MOST_TOKENS:
        return None
    question = Question(prompt)
    (our_verdict, ours), (their_verdict, theirs) = verdict_of(a), verdict_of(b)
    if our_verdict is None and their_verdict is None:
        return _compare_texts(question, a, b)
    rests = read(ours, question), read(theirs, question)
    if any(rest.everything & (lexicon.TURNS | lexicon.DOUBTS) for rest in rests):
        return None
    if our_verdict is None or their_verdict is None:
        return _compare_texts(question, ours, theirs) if tokens(ours) and tokens(theirs) else None
    if our_verdict != their_verdict:
        return None if read(question.text, Question("")).negations else False
    return None if all(rests) and _compare_texts(question, ours, theirs) is False else True


def _compare_texts(question: Question, a: str, b: str) -> bool | None:
    wholes = read(a, question), read(b, question)
    if any(whole.everything & (lexicon.DOUBTS | lexicon.TURNS) for whole in wholes):
        return None
    verdict = _compare(question, *wholes, wholes)
    if verdict is False and _differ_only_in_asides(question, a, b, wholes):
        return None
    if verdict is not None or question.mentions(_ASKS_FOR_PROSE):
        return verdict
    # A wordy answer is taken at its first claim.
    (our_lead, our_rest), (their_lead, their_rest) = lead_and_rest(a, question), lead_and_rest(b, question)
    ours, theirs = read(our_lead, question), read(their_lead, question)
    if _denies(question, our_rest, theirs) or _denies(question, their_rest, ours):
        return False if ours and theirs and not {*ours.words} & {*theirs.words} else None
    if not (verdict := _compare(question, ours, theirs, wholes)):
        return None if ours.negations or theirs.negations else verdict
    if _may_overrule(question, ours, our_rest) or _may_overrule(question, theirs, their_rest):
        return None
    if our_rest and their_rest:
        rests = read("\n".join(our_rest), question), read("\n".join(their_rest), question)
        if len({*ours.words} - ours.names) > 1 or _compare(question, *rests, wholes) is False:
            return None
    return True


def _differ_only_in_asides(question: Question, a: str, b: str, wholes: tuple[Claim, Claim]) -> bool:
    """As in "the blue whale, which grows to 30 m". Nobody may have asked for that."""
    ours, theirs = (read(_ASIDE.sub("", text), question) for text in (a, b))
    return _compare(question, ours, theirs, wholes) is True


def _denies(question: Question, rest: list[str], other: Claim) -> bool:
    """As "Lyon, not Paris" does "Paris"."""
    denials = [read(clause, question) for clause in rest if clause.startswith("not ")]
    return bool(other.words) and not other.negations and any(it.words == other.words for it in denials)


def _may_overrule(question: Question, lead: Claim, rest: list[str]) -> bool:
    """Whether a later clause may take the first back, go on with its list, or answer anew."""
    topic = {word for word in question.words if word not in lexicon.FILLER}
    for clause in rest:
        claim = read(clause, question)
        if claim.negations and not (clause.startswith("not ") and not {*claim.words} & {*lead.words}):
            return True
        is_new = bool(claim.names - lead.names if lead.names else {*claim.quantities} - {*lead.quantities})
        restates = 2 * len(topic & {*claim.echoed}) > len(topic) and not {*lead.words} & {*claim.words}
        is_bare = (
            not claim.negations
            and {*claim.words} <= claim.names
            and not clause.startswith(("on ", "in ", "at "))
        )
        if is_new and (restates or is_bare or claim.everything & {"answer", "also", "too"}):
            return True
    return False


def _compare(question: Question, a: Claim, b: Claim, wholes: tuple[Claim, Claim]) -> bool | None:
    if max(len(a.words), len(b.words), len(a.quantities), len(b.quantities)) > _MOST_WORDS:
        return None
    if a.echoed_names - {*b.echoed} and b.echoed_names - {*a.echoed}:
        return None  # They speak of different parts of the question.
    words = _compare_words(question, a, b, wholes)
    numbers = _compare_numbers(question, a, b, wholes)
    shared = {*a.echoed} & {*b.echoed} - lexicon.FILLER
    in_step = [it for it in a.echoed if it in shared] == [it for it in b.echoed if it in shared]
    if a.negations or b.negations:
        about_the_same = in_step and ({*a.echoed} <= {*b.echoed} or {*b.echoed} <= {*a.echoed})
        says_something = a.words or a.quantities or shared
        if not (words and numbers and about_the_same and says_something) or max(a.negations, b.negations) > 1:
            return None
        if a.negations == b.negations and len(a.words) > 1 and a.everything != b.everything:
            return None
        return a.negations == b.negations
    if not (a and b):
        return None
    if words and numbers:
        return True
    if numbers is False:
        is_the_answer = question.mentions(_ASKS_FOR_A_NUMBER) and len(a.quantities) == len(b.quantities) == 1
        return False if words or not (a.words and b.words) or is_the_answer else None
    return False if words is False else None


def _compare_numbers(question: Question, a: Claim, b: Claim, wholes: tuple[Claim, Claim]) -> bool | None:
    ours, theirs = a.quantities, b.quantities
    rough = any(whole.everything & {*lexicon.ROUGHLY, "~", "≈", "over", "under", "than"} for whole in wholes)
    if not (ours and theirs):
        return None if ours or theirs else True
    if (
        a.is_list
        and b.is_list
        and not (a.words or b.words or question.mentions(_ASKS_FOR_ORDER + "|coordinate"))
    ):
        ours, theirs = (sorted(each, key=lambda it: it.readings) for each in (ours, theirs))
    paired = [same_quantity(x, y, rough=rough) for x, y in zip(ours, theirs, strict=False)]
    if len(ours) == len(theirs) and all(paired):
        return True
    if any(not word.isalpha() for word in (*a.words, *b.words)) or len({it.unit for it in ours + theirs}) > 2:
        return None  # A formula, or "1 hour 30 minutes".
    our_own, their_own = (
        [x for x in mine if all(same_quantity(x, y, rough=rough) is False for y in other.quantities)]
        for mine, other in ((ours, wholes[1]), (theirs, wholes[0]))
    )
    if len(ours) != len(theirs):
        is_compound = len({it.unit for it in ours + theirs} - {""}) > 1
        return False if (our_own, their_own) == (ours, theirs) and not is_compound else None
    return False if our_own and their_own and not question.mentions(_HAS_MANY_ANSWERS) else None


def _compare_words(question: Question, a: Claim, b: Claim, wholes: tuple[Claim, Claim]) -> bool | None:
    if a.words == b.words:
        return True
    ours, theirs = {*a.words} - {*b.words}, {*b.words} - {*a.words}
    if not (ours or theirs):
        plain_lists = a.is_list and b.is_list and not (a.quantities or question.mentions(_ASKS_FOR_ORDER))
        unmixed = all(it.names >= {*it.words} or it.names <= {it.words[0]} for it in (a, b))
        return True if plain_lists and unmixed else None
    if not (ours and theirs):
        short, long = sorted((a, b), key=lambda it: len(it.words))
        is_surname = len(short.words) == 1 and short.words == long.words[-1:] and long.names == {*long.words}
        return True if is_surname and not long.is_list and question.mentions(r"who\b") else None
    if len(ours) == len(theirs) == 1 and any(ours | theirs <= each for each in lexicon.EXCLUSIVE):
        return False
    if question.mentions(_HAS_MANY_ANSWERS):
        return None
    our_names, their_names = ours & a.names, theirs & b.names
    if len(a.words) == len(b.words) == 1 and (
        question.mentions(_ASKS_FOR_A_NAME) or len(a.words[0] + b.words[0]) == 2
    ):
        our_names, their_names = ours, theirs
    only_names_differ = (our_names, their_names) == (ours, theirs)
    if not (only_names_differ or our_names == {*a.words} or their_names == {*b.words}):
        return None
    if question.mentions(_ASKS_FOR_PROSE + r"|how (?:is|was|are)\b") and not {*a.words} & {*b.words}:
        return None
    if bool(ours & a.acronyms) != bool(theirs & b.acronyms) or not (our_names and their_names):
        return None  # "CO2" and "carbon dioxide".
    mentioned = [{*map(stem, whole.everything)} for whole in wholes]
    if our_names <= mentioned[1] or their_names <= mentioned[0]:
        return None
    joined = ["".join(word for word in it.words if word in own) for it, own in ((a, ours), (b, theirs))]
    return None if any(_may_be_one(x, y) for x, y in (*product(ours, theirs), joined)) else False


def _may_be_one(a: str, b: str) -> bool:
    """Two spellings, scripts or names of one thing."""
    scripts = {unicodedata.name(word[0], "").partition(" ")[0] for word in (a, b)}
    if len(scripts) > 1 or any({a, b} <= {*map(stem, names)} for names in lexicon.ALIASES):
        return True
    if re.search(r"\d", a + b):
        return False
    return (
        a in b
        or b in a
        or (SequenceMatcher(None, min(a, b), max(a, b)).ratio() > 0.7 and min(len(a), len(b)) > 4)
    )
