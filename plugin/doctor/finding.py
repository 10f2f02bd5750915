"""What a check reports."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Finding:
    """A `note` is an optional part that is missing, or something to know. No field ever holds a secret."""

    check: str
    level: Literal["ok", "note", "broken"]
    text: str
    mend: str = ""
