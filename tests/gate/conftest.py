import threading

import pytest


@pytest.fixture
def release():
    """Ends the calls that hang on it, at the latest when the test does."""
    event = threading.Event()
    yield event
    event.set()
