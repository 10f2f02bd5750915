"""Pieces of text that the UI's pages, the CLI and alerts share."""


def printable(text: str) -> str:
    """Text from a user, with control characters spelled out."""
    if text.isprintable():
        return text
    return "".join(char if char.isprintable() else ascii(char)[1:-1] for char in text)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
