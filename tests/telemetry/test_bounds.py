"""Telemetry stays small and exact however many circuits and skips there are."""

import random
from collections import Counter

import pytest
from opentelemetry.sdk.metrics import MeterProvider
from opentelemetry.sdk.metrics.export import InMemoryMetricReader

from tripgate import Executor, Pool, Status, fallbacks, gate
from tripgate.activities.gate.observer import CallRecord
from tripgate.activities.telemetry import skips
from tripgate.activities.telemetry.meters import MAX_NAMED_CIRCUITS, Meters
from tripgate.activities.telemetry.otlp import ExportError, exporting_from_environment
from tripgate.host import hosted


def skipped(component, action="ask"):
    return CallRecord(Status(component, action), "open", "skipped", "skipped")


def test_one_circuits_skips_are_an_event_at_once_and_then_one_every_five_ticks():
    counts = []
    counter = skips.SkipCounter(lambda record, count: counts.append(count))
    for _ in range(10):
        for _ in range(100):
            counter.add(skipped("recall"))
        counter.tick()
    assert counts == [1, 499, 500]


@pytest.mark.parametrize("circuits", [3, 50, 5000])
def test_every_skip_is_counted_in_few_events(circuits):
    counts, chance = [], random.Random(circuits)
    counter = skips.SkipCounter(lambda record, count: counts.append(count))
    for ticks in range(1, 11):
        for _ in range(1000):
            counter.add(skipped(str(chance.randrange(circuits))))
        assert len(counts) <= ticks * skips.EVENTS_PER_TICK
        counter.tick()
    for _ in range(100):
        counter.tick()
    assert counter.idle and sum(counts) == 10_000


@pytest.fixture
def metered():
    reader = InMemoryMetricReader()
    provider = MeterProvider([reader])

    def read(name):
        metrics = reader.get_metrics_data().resource_metrics[0].scope_metrics[0].metrics
        return next(metric.data.data_points for metric in metrics if metric.name == name)

    yield Meters(provider.get_meter("test")), read
    provider.shutdown()


def test_a_flood_of_tenants_has_bounded_labels_and_hides_no_name_from_the_code(metered):
    meters, read = metered
    gates = [gate(str, "ask", fallback=str), gate("recall", "rewrite", fallback=str)]
    meters.keep_names_of(each.fitted_to(lambda tenant: None, "activity") for each in gates)
    for tenant in range(2000):
        meters.count_call(skipped(f"tenant-{tenant}"))
    meters.count_call(skipped("recall", "rewrite"))
    counts = {
        (it.attributes["component"], it.attributes["action"]): it.value for it in read("tripgate.calls")
    }
    assert len(counts) == MAX_NAMED_CIRCUITS + 2
    assert (counts["(other)", "ask"], counts["recall", "rewrite"]) == (2000 - MAX_NAMED_CIRCUITS, 1)


async def test_the_gauge_shows_each_circuits_state(rig, metered):
    meters, read = metered
    plugin = rig.plugin()
    async with hosted(rig.client, plugin.options) as runtime:
        meters.fleets.append(runtime.fleet)
        worker = await rig.worker(plugin=plugin, client=rig.client)
        await rig.trip(worker)
        await worker.call()
        states = {point.attributes["state"]: point.value for point in read("tripgate.circuits")}
    assert states == {"closed": 0, "open": 1, "half-open": 0}


class Recorder(Counter):
    def __bool__(self):
        return True

    def count(self, status, tally, shadow):
        pass

    def begin(self):
        pass

    def end(self, begun, record):
        self[record.outcome, record.verdict, record.shadow] += 1


@pytest.mark.parametrize(
    ("options", "record"),
    [
        ({"pool": Pool([Executor("only")], all_excluded="fallback")}, ("skipped", "skipped", False)),
        ({"shadow": True}, ("skipped", "noop", True)),
    ],
    ids=["pool", "shadow"],
)
async def test_pools_and_shadow_mode_report_their_skips(rig, options, record):
    plugin, rig.model.answer = rig.plugin(), ""
    async with hosted(rig.client, plugin.options) as runtime:
        seen = runtime.observer = Recorder()
        worker = await rig.worker(plugin=plugin, client=rig.client, fallback=fallbacks.raw_input(), **options)
        await worker.calls(8)
    assert seen[record] and seen.total() == 8


@pytest.mark.parametrize(
    ("variable", "value", "message"),
    [
        ("OTEL_EXPORTER_OTLP_ENDPOINT", "127.0.0.1:4318", "http://"),
        ("OTEL_EXPORTER_OTLP_PROTOCOL", "grpc", "only http/protobuf"),
    ],
)
def test_an_export_that_cannot_work_is_refused(monkeypatch, receiver, variable, value, message):
    monkeypatch.setenv("OTEL_EXPORTER_OTLP_ENDPOINT", receiver.url)
    monkeypatch.setenv(variable, value)
    with pytest.raises(ExportError, match=f"{variable}.*{message}"), exporting_from_environment():
        pass
