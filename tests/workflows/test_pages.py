"""The words on a circuit's page and timeline."""

import json
import uuid
from urllib.parse import quote

import pytest

from tests.support.operating import HOSTILE_NAMES
from tripgate.circuits.cost import Usage
from tripgate.circuits.failures import KEPT_FAILURES, FailureDetails, Outage
from tripgate.circuits.status import Status, View
from tripgate.circuits.sync.protocol import Change
from tripgate.workflows import summaries
from tripgate.workflows.details import circuit_details


def test_the_cause_of_the_last_outage_stays_after_recovery():
    failure = FailureDetails(0, "server_error", "ticket-1", "run", "house-1", 503)
    outage = Outage(0, "3 failures in a row", None, 90, {}, [failure], 4, Usage(4000, 0, 1.5))
    page = circuit_details(Status("a", "b", last_outage=outage), [], "prod")
    assert "**Cause:** ` 3 failures in a row (server_error, HTTP 503, house-1) `" in page
    assert "**Saved:** 4 calls, about 4,000 tokens ($1.50), an estimate" in page
    assert "[` ticket-1 `](namespaces/prod/workflows/ticket-1/run)" in page


def test_a_failure_without_ids_has_no_link():
    page = circuit_details(Status("a", "b", recent_failures=[FailureDetails(0, "timeout")]), [])
    assert "- 1970-01-01 00:00:00 UTC: ` timeout `\n" in page


def test_the_longest_ids_leave_the_page_short_enough_for_a_url():
    failures = [FailureDetails(0, "timeout", "長" * 333, str(uuid.uuid4())) for _ in range(KEPT_FAILURES)]
    assert len(quote(circuit_details(Status("a", "b", recent_failures=failures), []))) < 4000


@pytest.mark.parametrize("text", [*HOSTILE_NAMES, "😀" * 500], ids=lambda text: ascii(text[:8]))
def test_a_label_on_the_timeline_is_one_line_within_temporals_limit(text):
    label = summaries.of_change(Change("id", View(Status("a", "b", None, "open", text, changed_by=text))))
    assert label.startswith("Open until reset: ") and label.isprintable()
    assert len(json.dumps(label)) < 300
