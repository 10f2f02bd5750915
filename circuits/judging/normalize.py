"""Take off what surrounds an answer: invisible characters, leaked tokens, reasoning and a code fence.

Only the edges of a text are touched, which is what leaves alone prose and JSON that mention these things.
Every pattern is anchored or possessive, to keep time linear.
"""

import re


def _characters(*ranges: tuple[int, int]) -> str:
    return "".join(chr(code) for first, last in ranges for code in range(first, last + 1))


_SPACING = _characters(
    (0x00, 0x20), (0x7F, 0xA0), (0xAD, 0xAD), (0x061C, 0x061C), (0x115F, 0x1160), (0x1680, 0x1680),
    (0x180E, 0x180E), (0x2000, 0x200B), (0x200E, 0x200F), (0x2028, 0x202F), (0x205F, 0x206F),
    (0x2800, 0x2800), (0x3000, 0x3000), (0x3164, 0x3164), (0xFEFF, 0xFEFF), (0xFFA0, 0xFFA0),
    (0xFFF9, 0xFFFB),
)  # fmt: skip
# Invisible alone, but part of the emoji or letter they follow.
_MODIFIERS = _characters(
    (0x034F, 0x034F), (0x17B4, 0x17B5), (0x180B, 0x180F), (0x200C, 0x200D), (0xFE00, 0xFE0F),
    (0x1D173, 0x1D17A), (0xE0000, 0xE007F), (0xE0100, 0xE01EF),
)  # fmt: skip
_INVISIBLE = _SPACING + _MODIFIERS

_LONGEST_TOKEN = 64
_BAR = r"[|\uff5c]"
_TOKEN = (
    rf"<{_BAR}(?!begin_of_thought|channel\|>analysis)[\w\u2581.:/-]{{1,48}}{_BAR}>"
    r"|</?s>|<(?i:pad|unk|[be]os(?:_token)?|eot|eod|sep|mask)>"
    r"|<(?:(?:start|end)_of_turn|(?:extra_id_|unused)\d{1,5})>"
    r"|\[(?:PAD\d{0,7}|UNK|CLS|SEP|MASK|EOS|BOS|/?INST|TOOL_CALLS)\]"
)
_TURN_HEADER = (
    r"(?:<\|im_start\|>|<\|start_header_id\|>|<\|start\|>|<start_of_turn>)(?:assistant|model)\b"
    r"|<\|channel\|>final\b"
)
_ONE_TOKEN = re.compile(_TOKEN)
# Atomic, because before Python 3.11.5 a possessive group keeps part of a repeat that failed.
_LEADING_NOISE = re.compile(rf"(?:(?>[{re.escape(_INVISIBLE)}]++|{_TURN_HEADER}|{_TOKEN}))*+")

_REASONING_TAGS = {
    **{f"<{tag}>": f"</{tag}>" for tag in ("think", "thinking", "thought", "reasoning", "seed:think")},
    "[THINK]": "[/THINK]",
    "\u25c1think\u25b7": "\u25c1/think\u25b7",
    "<|begin_of_thought|>": "<|end_of_thought|>",
    "<|channel|>analysis": "<|end|>",
}
# A sentence whose subject is the tag: "<think> tags hold the reasoning".
_SAID_OF_A_TAG = (
    r" (?:is|are|and|or|tags?|blocks?|tokens?|elements?|sections?|marks|opens|starts|begins|wraps|means)\b"
)
_REASONING_START = re.compile(f"({'|'.join(map(re.escape, _REASONING_TAGS))})(?!{_SAID_OF_A_TAG})")
_CLOSING_TAG_MENTIONED = re.compile(f"</think>{_SAID_OF_A_TAG}")
_ESCAPE = re.compile(r"\\.")
_SENTENCE_ENDS = (".", "!", "?", "\u3002", "\uff01", "\uff1f")

FENCE_LINE = re.compile(r"^[ \t]*+(`{3,}+|~{3,}+(?=[^\n]*+\n)|~~~$)[ \t]*+([\w+#.-]*+)[ \t\r]*+$", re.M)
_EMPTY_INLINE_FENCE = re.compile(r"```(?:json)?\s*+```")


def trim(text: str) -> str:
    """Remove all invisible characters and special tokens from both ends."""
    start = _skip_noise(text, 0)
    return text[start : _end_of_content(text, start, _INVISIBLE)]


def strip_reasoning(text: str) -> tuple[str, bool]:
    """The answer without the noise and reasoning around it, and whether there was any reasoning."""
    position, reasoned = 0, False
    start = _skip_noise(text, 0)
    while opening := _REASONING_START.match(text, start):
        closing = _REASONING_TAGS[opening[1]]
        end = text.find(closing, opening.end())
        if end < 0:
            return "", True
        position, reasoned = end + len(closing), True
        start = _skip_noise(text, position)
    if not reasoned and (position := _end_of_unopened_reasoning(text)):
        reasoned = True
    return _trim_prose(text[position:]), reasoned


def unfence(text: str) -> str:
    """The inside of a trimmed text that is one code block, closed or not. Any other text as it is."""
    if not text.startswith(("```", "~~~")):
        return text
    opening = FENCE_LINE.match(text)
    if opening is None:
        return "" if _EMPTY_INLINE_FENCE.fullmatch(text) else text
    end = len(text)
    for line in FENCE_LINE.finditer(text, opening.end()):
        if line[1].startswith(opening[1]):
            if line.end() < len(text):
                return text
            end = line.start()
    return _trim_prose(text[opening.end() : end])


def _skip_noise(text: str, position: int) -> int:
    noise = _LEADING_NOISE.match(text, position)
    return noise.end() if noise else position


def _end_of_content(text: str, start: int, invisible: str) -> int:
    end = len(text)
    while end > start:
        # A window at a time: stripping the whole text after every token would be quadratic.
        window = text[max(start, end - _LONGEST_TOKEN) : end]
        kept = window.rstrip(invisible)
        if len(kept) == len(window):
            opener = window.rfind("<" if window[-1] == ">" else "[")
            if opener < 0 or not _ONE_TOKEN.fullmatch(window, opener):
                break
            kept = window[:opener]
        end -= len(window) - len(kept)
    return end


def _trim_prose(text: str) -> str:
    start = _skip_noise(text, 0)
    end = _end_of_content(text, start, _SPACING)
    before, after = text[:start].lstrip(_INVISIBLE), text[end:].rstrip(_INVISIBLE)
    # One token, set off by a space, is a word of the sentence: "The padding token is <pad>".
    if start < end and not after and before.endswith(" ") and _ONE_TOKEN.fullmatch(before[:-1]):
        return before + text[start:end]
    if not before and after.startswith(" ") and _ONE_TOKEN.fullmatch(after[1:]):
        return text[start:end] + after
    return text[start:end]


def _end_of_unopened_reasoning(text: str) -> int:
    """Where reasoning ends whose opening tag was in the chat template, or 0."""
    index = text.find("</think>")
    if index < 0 or _CLOSING_TAG_MENTIONED.match(text, index):
        return 0
    before = text[:index]
    line = _ESCAPE.sub("", before[before.rfind("\n") + 1 :])
    quoted = line.count('"') % 2 or line.count("`") % 2 or len(FENCE_LINE.findall(before)) % 2
    ends_a_thought = (
        not line.strip()
        or line[-1].isalnum()
        or line[-1] in ')]}"`'
        or line.rstrip().endswith(_SENTENCE_ENDS)
    )
    return index + len("</think>") if ends_a_thought and not quoted and "<think>" not in before else 0
