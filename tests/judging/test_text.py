import base64
import json
import sys
import unicodedata

import pytest

from tripgate.circuits.judging import Verdict, judge


@pytest.mark.parametrize(
    "output",
    [
        None, {}, "", b"", b" \n", "\x00\x00", "\u3164\u2800\ufe0f\U000e0020", "\ufeff\u00a0",
        "</s>", "<pad> <pad>", "[PAD][PAD]", "<unused32>",
        "<|im_start|>assistant\n<|im_end|>", "<|start_header_id|>assistant<|end_header_id|>\n\n<|eot_id|>",
        "<\uff5cend\u2581of\u2581sentence\uff5c>", "<start_of_turn>model\n<end_of_turn>",
        "```", "```python\n\n```", "```json```", "~~~\n~~~", "```\n\u200b\n```<|im_end|>",
    ],
    ids=ascii,
)  # fmt: skip
def test_empty(output):
    assert judge(output) == Verdict("noop", "inference_text_output_empty")


@pytest.mark.parametrize(
    "text",
    [
        "<think>", "<think>\n\n</think>\n\n", "<think> the user wants", "<thinking>a</thinking><think>b",
        "[THINK]Hmm.[/THINK]", "Let me look.\n</think>\n", "<s><think>Hmm.</think></s>",
        "<|channel|>analysis<|message|>Hmm.<|end|>", "<think>Hmm.</think>```\n```",
    ],
)  # fmt: skip
def test_reasoning_only(text):
    assert judge(text) == Verdict("noop", "inference_reasoning_only")


@pytest.mark.parametrize(
    "text",
    [
        " Four\n", "\ufeffFour\u200b", "<pad> Four</s>", "Four<|im_end|>\n<|endoftext|>",
        "```text\nFour\n```",
        "<think>Three?</think>\n\nFour", "Three?</think>Four", "```\nFour", "```\r\nFour\r\n```",
        "<|channel|>analysis<|message|>Hmm.<|end|><|start|>assistant<|channel|>final<|message|>Four<|return|>",
    ],
    ids=ascii,
)  # fmt: skip
def test_wrapping_is_taken_off(text):
    assert judge(text) == Verdict("usable", None, "Four")


@pytest.mark.parametrize(
    "text",
    [
        "DeepSeek opens its reasoning with <think> and never shows it.",
        "<think> tags hold the reasoning.",
        "<think> and </think> wrap the reasoning.",
        "</think> is the closing tag.",
        "The closing tag is </think>",
        "Strip everything up to `</think>`",
        "It looks like <think>reasoning</think>",
        "For example:\n```\nHmm.\n</think>\n```",
        "<pad> is the padding token.",
        "The sequence ends with </s>",
        "Put <|im_end|> after each turn.",
        "Open a block with ``` and close it with ```",
        "```py\na\n```\nor\n```py\nb\n```",
        "<tool_call> is how Hermes calls a tool.",
        '{"tag": "done.</think>"}',
        "<b></b>",
        "\u2764\ufe0f",
        "\U0001f3f4\U000e0067\U000e0062\U000e0073\U000e0063\U000e0074\U000e007f",
        "\u0d05\u0d35\u0d28\u0d4d\u200d",
        "0", "false", "[]", "null", "?", "-", "[1]",
    ],
    ids=ascii,
)  # fmt: skip
def test_left_alone(text):
    assert judge(text) == Verdict("usable", None, text)


@pytest.mark.slow
def test_no_letter_digit_or_symbol_of_any_script_is_empty():
    characters = (chr(code) for code in range(min(sys.maxunicode, 0x1FFFF)))
    printed = (char for char in characters if unicodedata.category(char)[0] in "LNPS")
    empty = {unicodedata.name(char) for char in printed if judge(char).kind != "usable"}
    assert all("FILLER" in name or name == "BRAILLE PATTERN BLANK" for name in empty)


def test_binary_data_is_an_answer_but_not_json():
    assert judge(b"\x89PNG\r\n").kind == "usable"
    assert judge(b"\x89PNG\r\n", "json").signature == "inference_json_parse_empty"


LOOPS = {
    "exclamation marks": "!" * 40,
    "replacement characters": "\ufffd" * 40,
    "word": "the " * 50,
    "letter": "G" * 120,
    "sentence": "Sorry, I cannot find it. " * 20,
    "line": "I will check the list.\n" * 20,
    "after a start": "The atlas is on " + "on the " * 100,
    "chinese": "\u6211\u4e0d\u77e5\u9053\u3002" * 60,
    "dots": "." * 2000,
    "after much good text": "".join(f"Room {n} is on floor {n % 7}. " for n in range(300))
    + "Go on up. " * 130,
    "empty rows": "A table:\n" + "|   |   |\n" * 450,
}
REPETITIVE_ANSWERS = {
    "table": "| a | b |\n|---|---|\n" + "| yes | no |\n" * 500,
    "csv": "name,count\n" + "none,0\n" * 500,
    "rule": "-" * 120,
    "heading": "Title\n" + "=" * 200,
    "base64 of zeros": base64.b64encode(bytes(3000)).decode(),
    "base64 of a pattern": base64.b64encode(b"xyz" * 1000).decode(),
    "code": "x += 1\n" * 500,
    "fenced": "```\n" + "nop " * 500 + "\n```",
    "array of zeros": json.dumps([0] * 5000),
    "bare zeros": "0 " * 5000,
    "big number": "1" + "0" * 500,
    "labels": "positive\n" * 100,
    "labels on a line": "true, " * 100,
    "laughter": "\u54c8" * 120,
    "emoji": "\U0001f389" * 200,
    "grid": "..........\n" * 200,
    "chorus": "We all live here. " * 8,
    "numbered": "".join(f"{n}. Check the shelf.\n" for n in range(200)),
    "blank form": "| a | b |\n|---|---|\n" + "|   |   |\n" * 100,
    "song that fades out": "".join(f"Verse {n} of the song.\n" for n in range(40))
    + "Let it ring, let it ring!\n" * 20,
    "escapes its loop": "very " * 100 + "good",
}


@pytest.mark.parametrize("name", LOOPS)
@pytest.mark.parametrize("expect", ["text", "json", "rewrite", list[int]])
def test_loop(name, expect):
    assert judge(LOOPS[name], expect) == Verdict("noop", "inference_degenerate_repetition")


@pytest.mark.parametrize("name", REPETITIVE_ANSWERS)
def test_repetitive_answer_is_usable(name):
    assert judge(REPETITIVE_ANSWERS[name]).kind == "usable"
