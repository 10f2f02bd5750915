"""Time `judge` on a short answer, and on 100 KB and 1 MB of ordinary and hostile output.

Linear time shows as a ratio near 10.
"""

import json
import timeit
from collections.abc import Callable

from tripgate.circuits.judging import Expect, judge_for

SMALL, LARGE = 100_000, 1_000_000


def repeated(unit: str, before: str = "", after: str = "") -> Callable[[int], object]:
    return lambda size: before + unit * (size // len(unit)) + after


def prose(size: int) -> str:
    return " ".join(f"Book {number} is on shelf {number % 97}." for number in range(size // 20))[:size]


def records(size: int) -> str:
    return json.dumps([{"title": f"Book {number:07}", "shelf": 4} for number in range(size // 39)])


def many_parts(size: int) -> object:
    return {
        "type": "message",
        "stop_reason": "end_turn",
        "content": [{"type": "text", "text": "a"}] * (size // 31),
    }


CASES: list[tuple[str, Expect, Callable[[int], object]]] = [
    ("prose", "text", prose),
    ("prose after reasoning", "text", lambda size: f"<think>{prose(size)}</think>Four."),
    ("JSON", "json", records),
    ("fenced JSON after prose", "json", lambda size: f"Here:\n```json\n{records(size)}\n```"),
    ("JSON of a type", list[dict[str, str | int]], records),
    ("truncated JSON", "json", lambda size: records(size)[:-9]),
    ("response of many parts", "text", many_parts),
    ("a loop", "text", repeated("the ")),
    ("almost a loop", "text", repeated("a", after="b" + "a" * 500)),
    ("unclosed arrays", "json", repeated("[")),
    ("unclosed objects", "json", repeated('{"a":')),
    ("braces in prose", "json", repeated("{ ", before="So ")),
    ("colons and spaces", "json", repeated(":" + " " * 99, before="a", after="b")),
    ("digits", "json", repeated("9")),
    ("unclosed think tags", "text", repeated("<think>")),
    ("empty think blocks", "text", repeated("<think></think>")),
    ("escapes before a closing tag", "text", repeated('\\"', after="</think>")),
    ("leading tokens", "text", repeated("<pad>")),
    ("trailing tokens", "text", repeated("<pad> ", before="a")),
    ("unclosed tokens", "text", repeated("<|")),
    ("invisible characters", "text", repeated("\u200b", before="a")),
    ("fences", "json", repeated("```\n")),
    ("fences around broken JSON", "json", repeated("```\nx\n```\n")),
    ("backticks", "json", repeated("`", after="!")),
    ("tildes", "json", repeated("~")),
    ("blank lines", "json", repeated("\n", before="a", after="b")),
]


def seconds(expect: Expect, output: object, calls: int = 1) -> float:
    judge = judge_for(expect)
    return min(timeit.repeat(lambda: judge(output), number=calls, repeat=5)) / calls


def main() -> None:
    print(f"a short text: {seconds('text', 'a short ordinary answer', 50_000) * 1e6:.2f} us\n")
    print(f"{'input':<30}{'100 KB, ms':>12}{'1 MB, ms':>12}{'ratio':>8}")
    for name, expect, make in CASES:
        small, large = seconds(expect, make(SMALL)), seconds(expect, make(LARGE))
        print(f"{name:<30}{small * 1e3:>12.3f}{large * 1e3:>12.3f}{large / small:>8.1f}")


if __name__ == "__main__":
    main()
