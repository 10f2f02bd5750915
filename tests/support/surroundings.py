import logging
import os

import pytest


@pytest.fixture(autouse=True)
def own_surroundings(tmp_path, monkeypatch):
    """An empty folder, no Temporal profile of the developer's, and an environment that is put back."""
    monkeypatch.chdir(tmp_path)
    before = dict(os.environ)
    (tmp_path / "temporal.toml").touch()
    os.environ["TEMPORAL_CONFIG_FILE"] = str(tmp_path / "temporal.toml")
    yield
    os.environ.clear()
    os.environ.update(before)
    for name in ("tripgate", "temporalio.activity"):  # Commands set their levels.
        logging.getLogger(name).setLevel(logging.NOTSET)
