"""What /metrics shows, and what it costs."""

import asyncio

import httpx

from tripgate.circuits.cost import Cost, Usage
from tripgate.circuits.status import Status
from tripgate.circuits.sync.reports import Totals
from tripgate.http import admin_app, monitoring_routes
from tripgate.http.metrics import FleetMetrics
from tripgate.operator import Circuits, NoWorkerError

REST = 'component="(other)",action="(other)"'


def samples(page):
    pairs = (line.rpartition(" ") for line in page.split("\n") if line.startswith("tripgate_fleet_"))
    return {series.removeprefix("tripgate_fleet_"): float(value) for series, _, value in pairs}


def test_every_figure_has_its_series():
    cost = Cost(wasted=Usage(7, 8, 0.5), saved=Usage(9, 10, 1.5))
    status = Status("a", "b", "c", "open", calls=Totals(1, 2, 3, 4, 5, 6), trips=11, shadow=True, cost=cost)
    page = FleetMetrics().page([status]).replace('component="a",action="b",executor="c"', "IT")
    assert {series: value for series, value in samples(page).items() if value} == {
        'circuits{state="open"}': 1,
        'circuit_state{IT,mode="shadow",state="open"}': 1,
        'calls_total{IT,outcome="good"}': 1,
        'calls_total{IT,outcome="failed"}': 2,
        'calls_total{IT,outcome="neutral"}': 3,
        'calls_total{IT,outcome="skipped"}': 4,
        'calls_total{IT,outcome="would_skip"}': 5,
        "unjudged_calls_total{IT}": 6,
        "trips_total{IT}": 11,
        'wasted_tokens_total{IT,gen_ai_token_type="input"}': 7,
        'wasted_tokens_total{IT,gen_ai_token_type="output"}': 8,
        "wasted_usd_total{IT}": 0.5,
        'estimated_saved_tokens_total{IT,gen_ai_token_type="input"}': 9,
        'estimated_saved_tokens_total{IT,gen_ai_token_type="output"}': 10,
        "estimated_saved_usd_total{IT}": 1.5,
    }


def test_an_unknown_price_is_not_shown_as_free():
    assert not [series for series in samples(FleetMetrics().page([Status("a", "b")])) if "usd" in series]


def test_a_flood_of_circuits_adds_no_series_and_the_rest_never_falls():
    metrics = FleetMetrics()
    fleet = [Status("(other)", "(other)", trips=1), *(Status("a", str(n), trips=1) for n in range(999))]
    first = samples(metrics.page(fleet))
    assert len(first) == len(samples(FleetMetrics().page(fleet[:102])))
    assert (first[f"trips_total{{{REST}}}"], first['circuits{state="closed"}']) == (900, 1000)

    later = [Status("a", "998", state="open", trips=2), Status("a", "997", trips=4), *fleet[:500]]
    second = samples(metrics.page(later))
    assert second['circuit_state{component="a",action="998",mode="enforcing",state="open"}'] == 1
    assert (len(second), second[f"trips_total{{{REST}}}"]) == (len(first), 903)


async def test_scrapes_share_one_listing_and_a_failed_one_shows_no_old_figures(client, monkeypatch):
    now, listings, listing = 0, [], Circuits.list

    async def counted(circuits):
        listings.append(now)
        if len(listings) == 2:
            raise NoWorkerError("no answer")
        return await listing(circuits)

    monkeypatch.setattr(Circuits, "list", counted)
    monkeypatch.setattr(monitoring_routes, "monotonic", lambda: now)
    transport, statuses = httpx.ASGITransport(admin_app(client)), {}
    async with httpx.AsyncClient(transport=transport, base_url="http://localhost") as api:
        for now in (0, 9, 10, 19, 20):
            replies = await asyncio.gather(*(api.get("/metrics") for _ in range(5)))
            statuses[now] = {reply.status_code for reply in replies}
    assert statuses == {0: {200}, 9: {200}, 10: {503}, 19: {503}, 20: {200}}
    assert listings == [0, 10, 20]


def test_a_providers_series_are_apart_from_those_of_a_gate_with_the_same_names():
    statuses = [Status("provider", "acme", trips=1), Status("provider", "acme", trips=2, provider="acme")]
    page = samples(FleetMetrics().page(statuses))
    assert page['trips_total{component="provider",action="acme"}'] == 1
    assert page['trips_total{component="provider",action="acme",provider="acme"}'] == 2
