"""Tell a model stuck in a loop from an answer that is repetitive by nature.

A loop is one unit repeated exactly, up to the end of the text. Whatever gets out of its repetition, such as
an array that closes its bracket, is an answer.
"""

import re

SHORTEST_LOOP = 32
_LONGEST_UNIT = 1024
_LONG_RUN = 1200  # A run of this length is a loop however much good text came before it.
_EMPTY_ROW = re.compile(r"\s*+\|[|\s]*+")
_TABLE_OR_CODE = re.compile(r'[|=;(){}<>\[\]"\t]|,\S')
_LIST_ITEM = re.compile(r"(?=.*[,\n])[^.!?]{1,24}")
_BASE64 = re.compile(r"[A-Za-z0-9+/]+")


def is_looping(text: str, cut_off: bool = False) -> bool:
    text = text.removesuffix(".")
    if len(text) < SHORTEST_LOOP:
        return False
    period = _final_period(text)
    if not period:
        return False
    if cut_off:
        # Running into the token limit is evidence in itself, so less is asked of the text.
        length = max(SHORTEST_LOOP, 4 * period, len(text) // 2)
    elif shortest := _shortest_loop_of(text[-period:]):
        length = max(shortest, 16 * period, min(len(text) * 9 // 10, _LONG_RUN))
    else:
        return False
    return length <= len(text) and text[-length:-period] == text[period - length :]


def _final_period(text: str) -> int:
    """How far back the end of the text last occurred, or 0."""
    size = min(len(text) // 4, _LONGEST_UNIT)
    earlier = text.rfind(text[-size:], -2 * size, -1)
    return len(text) - size - earlier if earlier >= 0 else 0


def _shortest_loop_of(unit: str) -> int | None:
    """How long a run of this unit must be to count, or None if real data repeats it without limit."""
    if unit in ("!", "\ufffd"):  # What broken logits and a broken tokenizer decode to.
        return SHORTEST_LOOP
    if _EMPTY_ROW.fullmatch(unit):
        return 4000  # Longer than any blank form.
    is_base64 = unit in ("A", "/") or (len(unit) % 4 == 0 and _BASE64.fullmatch(unit))
    if is_base64 or _TABLE_OR_CODE.search(unit * 2):
        return None
    if not any(map(str.isalpha, unit)):
        is_data = "\n" in unit or any(map(str.isdigit, unit))
        return None if is_data else 1000  # Rules and rows of emoji.
    if _LIST_ITEM.fullmatch(unit):
        return 4000  # A batch in which every item got the same label.
    return 256 if len(unit) <= 2 and not unit.isascii() else 100  # Laughter, in many scripts.
