"""The working tree offers everything that each release did."""

import re
from pathlib import Path

import pytest

from tests.release.installing import ROOT
from tests.release.surface import broken, promises
from tripgate import TripgatePlugin
from tripgate.http import admin_app

LISTINGS = sorted(Path(__file__).parent.glob("*.txt"))


def promised_by(listing):
    return set(listing.read_text().splitlines())


@pytest.mark.parametrize("listing", LISTINGS, ids=lambda listing: listing.stem)
def test_no_name_parameter_command_flag_route_or_variable_is_lost(listing):
    assert broken(promised_by(listing), promises(ROOT)) == []


def test_each_of_tripgates_own_variables_is_still_read(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    promised = set().union(*map(promised_by, LISTINGS))
    own = [line.split()[1] for line in promised if re.match("variable (TRIPGATE|JOELCLAW)_", line)]
    assert len(own) == 18
    for name in own:
        with monkeypatch.context() as patch, pytest.raises(ValueError, match=name):
            patch.setenv(name, "no such value")
            admin_app() if name == "TRIPGATE_ADMIN_TOKEN" else TripgatePlugin()


@pytest.mark.parametrize(
    ("removed", "added", "is_break"),
    [
        ("name tripgate.gate", "", True),
        ("parameter tripgate.gate action at 1", "parameter tripgate.gate action at 2", True),
        ("parameter tripgate.gate pool optional", "parameter tripgate.gate pool required", True),
        ("parameter tripgate.gate fallback required", "parameter tripgate.gate fallback optional", False),
        ("", "parameter tripgate.gate extra required", True),
        ("", "parameter tripgate.gate extra optional", False),
        ("", "parameter tripgate.extra first required", False),
        ("", "flag tripgate worker --extra value required", True),
        ("", "argument tripgate worker #0 required", True),
        ("", "input POST /v1/admin/reviews/resolve body extra required", True),
    ],
)
def test_only_what_would_stop_an_old_program_is_a_break(removed, added, is_break):
    promised = promised_by(LISTINGS[0])
    assert bool(broken(promised, (promised - {removed}) | {added})) == is_break
