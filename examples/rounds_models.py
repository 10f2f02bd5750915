"""The local models of rounds_on_local_models.py. Each answer is generated once, greedily, and kept on disk."""

import hashlib
import json
import re
import tempfile
from pathlib import Path

CACHE = Path(tempfile.gettempdir()) / "tripgate-rounds-example"
MAX_TOKENS = 28
BATCH = 20


def answers(model: str, prompts: list[str]) -> list[str]:
    key = hashlib.sha256(json.dumps([model, MAX_TOKENS, prompts]).encode()).hexdigest()[:16]
    if not (file := CACHE / f"{key}.json").exists():
        print(f"Asking {model} {len(prompts)} questions", flush=True)
        CACHE.mkdir(exist_ok=True)
        file.write_text(json.dumps(generate(model, prompts)))
    return [whole_sentences(text) for text in json.loads(file.read_text())]


def generate(name: str, prompts: list[str]) -> list[str]:
    import torch
    from transformers import AutoModelForCausalLM, AutoModelForSeq2SeqLM, AutoTokenizer

    torch.set_num_threads(1)
    tokenizer = AutoTokenizer.from_pretrained(name)
    if is_chat := bool(tokenizer.chat_template):
        tokenizer.padding_side = "left"
        system = {"role": "system", "content": "Answer briefly."}
        chats = [[system, {"role": "user", "content": prompt}] for prompt in prompts]
        prompts = tokenizer.apply_chat_template(chats, tokenize=False, add_generation_prompt=True)
    kind = AutoModelForCausalLM if is_chat else AutoModelForSeq2SeqLM
    model, texts = kind.from_pretrained(name, dtype=torch.float32), []
    for start in range(0, len(prompts), BATCH):
        inputs = tokenizer(prompts[start : start + BATCH], return_tensors="pt", padding=True)
        tokens = model.generate(**inputs, max_new_tokens=MAX_TOKENS, do_sample=False)
        new = tokens[:, inputs.input_ids.shape[1] :] if is_chat else tokens
        texts += tokenizer.batch_decode(new, skip_special_tokens=True)
    return texts


def whole_sentences(text: str) -> str:
    """Without the sentence that the token limit cut off, unless it is the only one."""
    whole = re.match(r".*[.!?](?=\s|$)", text, re.S)
    return (whole[0] if whole else text).strip()
