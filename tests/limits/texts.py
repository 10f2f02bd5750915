import random

_random = random.Random(1)


def emoji(count):
    """Random, so that it does not compress."""
    return "".join(chr(_random.randrange(0x1F300, 0x1F600)) for _ in range(count))


def noise(count):
    return "".join(_random.choices("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789", k=count))


def controls(count):
    """JSON takes six bytes for each, even in UTF-8."""
    return "".join(chr(_random.randrange(14, 32)) for _ in range(count))
