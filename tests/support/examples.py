"""How many examples a property test tries."""

import os


def examples(usual):
    """A tenth under `make test-fast`."""
    return max(1, usual // 10) if os.environ.get("FEW_EXAMPLES") else usual
