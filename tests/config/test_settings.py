import os
import re
from pathlib import Path

import pytest

from tripgate import Policy, TripgatePlugin
from tripgate.config.settings import Settings, SettingsError, adopt_env_file, load_settings, variables_of

SAMPLE = """\
TRIPGATE_NOOP_THRESHOLD=5
# Search service, staging
APP_NAME=Café search
DATABASE_URL=postgres://app:pa$$word@127.0.0.1/app
TEMPORAL_NAMESPACE=staging
TRIPGATE_NOOP_WINDOW_MS=600000
JOELCLAW_INFER_NOOP_COOLDOWN_MS=120000
TRIPGATE_SHADOW=true
TRIPGATE_REDIS_URL=redis://127.0.0.1:6380/2
TRIPGATE_ADMIN_TOKEN=s3cr3t#t0ken
TRIPGATE_HALF_OPEN_PROBES=2
"""


def each_line(replacement):
    return re.sub(r"^(\w+)=(.*)$", replacement, SAMPLE, flags=re.M).encode()


SAVED_AS = {
    "plain": SAMPLE.encode(),
    "bom": SAMPLE.encode("utf-8-sig"),
    "utf-16": SAMPLE.replace("\n", "\r\n").encode("utf-16"),
    "utf-16-be": ("\ufeff" + SAMPLE).encode("utf-16-be"),
    "cp1252": SAMPLE.encode("cp1252"),
    "crlf": SAMPLE.replace("\n", "\r\n").encode(),
    "cr": SAMPLE.replace("\n", "\r").encode(),
    "no-last-line-end": SAMPLE.strip().encode(),
    "exported": each_line(r"export \1=\2"),
    "spaced": each_line("  \\1 = \\2 \t"),
    "no-break-spaces": each_line("\\1\u00a0=\u00a0\\2\u00a0"),
    "double-quoted": each_line(r'\1="\2"'),
    "single-quoted": each_line(r"\1='\2'"),
    "commented": each_line(r"\1=\2  # why"),
    "lower-case-names": each_line(lambda line: f"{line[1].lower()}={line[2]}"),
    "set-twice": b"TRIPGATE_NOOP_THRESHOLD=9\n" + SAMPLE.encode(),
    "another-programs-mistake": b"this is not a setting\n" + SAMPLE.encode(),
    "mentioned": b'URL=http://h/?tripgate_shadow=0\nARGS="-e TRIPGATE_SHADOW=0"\n' + SAMPLE.encode(),
    "referring": b"N=5\n" + SAMPLE.replace("=5", "=${N}").replace("=2\n", "=${UNSET:-2}\n").encode(),
}


def write(content):
    Path(".env").write_bytes(content if isinstance(content, bytes) else content.encode())


def test_one_variable_makes_adaptive_the_default_and_a_set_cooldown_holds(monkeypatch):
    monkeypatch.setenv("TRIPGATE_POLICY", "adaptive")
    options = TripgatePlugin().options
    assert (options.default_policy, options.defaults) == (Policy.adaptive(), Policy())
    monkeypatch.setenv("TRIPGATE_NOOP_COOLDOWN_MS", "1800000")
    options = TripgatePlugin().options
    assert options.default_policy == Policy.adaptive(cooldown=1800)
    assert Policy(5).inheriting(options.defaults).passing_cooldown is None


def test_defaults():
    options = TripgatePlugin().options
    assert options.defaults == Policy()
    assert (options.task_queue, options.redis_url, options.shadow) == ("tripgate", None, False)


@pytest.mark.parametrize("form", SAVED_AS)
def test_a_file_means_the_same_however_it_was_saved(form):
    write(SAVED_AS[form])
    options = TripgatePlugin().options
    assert options.defaults == Policy(5, 600, 120, 2)
    assert (options.shadow, options.redis_url) == (True, "redis://127.0.0.1:6380/2")
    assert load_settings().admin_token.get_secret_value() == "s3cr3t#t0ken"
    assert variables_of("TEMPORAL")["TEMPORAL_NAMESPACE"].value == "staging"


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("A=1\n\nTRIPGATE_NOOP_THRESHOLD: 5", "TRIPGATE_NOOP_THRESHOLD in .env, line 3 cannot be read"),
        ("TRIPGATE_NOOP_THRESHOLD 5", "cannot be read"),
        ("TRIPGATE_SHADOW", "cannot be read"),
        ("set TRIPGATE_SHADOW=true", "cannot be read"),
        ("$env:TRIPGATE_SHADOW='true'", "cannot be read"),
        ("\u200bTRIPGATE_SHADOW=true", "cannot be read"),
        ("TRIPGATE_SHADOW\uff1dtrue", "cannot be read"),
        ('TRIPGATE_SHADOW="true', "cannot be read"),
        ('A="open\nTRIPGATE_SHADOW=true\nB=closed"', "TRIPGATE_SHADOW in .env, line 1 cannot be read"),
        ("A=1TRIPGATE_SHADOW=true", "cannot be read"),
        ("A=trueTRIPGATE_SHADOW=true", "cannot be read"),
        ("TRIPGATE_ADMIN_TOKEN=abcTRIPGATE_SHADOW=true", "cannot be read"),
        ("TRIPGATE_ADMIN_TOKEN=abc TRIPGATE_SHADOW=true", "cannot be read"),
        ("TRIPGATE_ADMIN_TOKEN=${UNSET}", "refers to UNSET, which is not set"),
        ("TRIPGATE_ADMIN_TOKEN=pa$word", "single quotes"),
        ("TRIPGATE_ADMIN_TOKEN=\u201cabc\u201d", "without spaces or surrounding quotes"),
        ("TRIPGATE_TASK_QUEUE=cafe\u0301", "ASCII"),
        ("TRIPGATE_TASK_QUEUE=café".encode("cp1252"), "Save the file as UTF-8"),
        ("TRIPGATE_SHADOW=true\n".encode("utf-16-le"), "UTF-16 without a byte-order mark"),
        (b"A=1\n" + "TRIPGATE_SHADOW=true\n".encode("utf-16"), "mixes encodings"),
    ],
)
def test_a_line_that_could_be_misread_is_refused(content, message):
    write(content)
    with pytest.raises(SettingsError, match=message):
        load_settings()


@pytest.mark.parametrize(
    ("name", "values", "accepts"),
    [
        ("TRIPGATE_NOOP_THRESHOLD", ["", "0", "-1", "three", "2.5", "9" * 5000], "a whole number from 1"),
        ("JOELCLAW_INFER_NOOP_WINDOW_MS", ["15m", "900.000", "900,000", "9e5"], "whole milliseconds"),
        ("TRIPGATE_NOOP_COOLDOWN_MS", ["0", "inf", "9" * 20], "whole milliseconds"),
        ("TRIPGATE_HALF_OPEN_PROBES", ["0", "100000"], "a whole number from 1"),
        ("TRIPGATE_SHADOW", ["", "maybe", "true."], "true or false"),
        ("TRIPGATE_TASK_QUEUE", ["", "two words", '"quoted"'], "a name"),
        ("TRIPGATE_REDIS_URL", ["secret:6379", "redis://:secret#1@host", "redis://secret/one"], "a redis://"),
        ("TRIPGATE_ALERT_WEBHOOK_URL", ["hooks/secret", "https:///secret"], "an http://"),
        ("TRIPGATE_ADMIN_TOKEN", ["secret token", "secreté"], "ASCII"),
    ],
)
def test_a_wrong_value_stops_start_up_and_names_its_variable(name, values, accepts):
    for value in values:
        os.environ[name] = value
        with pytest.raises(SettingsError, match=f"^{name} in the environment accepts {accepts}") as refusal:
            TripgatePlugin()
        assert "secret" not in str(refusal.value)


def test_every_wrong_value_is_reported_at_once():
    write("TRIPGATE_NOOP_THRESHOLD=x\nTRIPGATE_SHADOW=x!")
    with pytest.raises(SettingsError, match=r"line 1 accepts .* not 'x'\n.*line 2 accepts .* not 'x!'"):
        load_settings()


def test_arguments_outrank_the_environment_and_that_outranks_the_file():
    write(SAMPLE + "JOELCLAW_INFER_HALF_OPEN_PROBES=7\nTRIPGATE_TASK_QUEUE=file")
    os.environ.update(JOELCLAW_INFER_NOOP_THRESHOLD="8", TRIPGATE_REDIS_URL="", TRIPGATE_TASK_QUEUE="shell")
    options = TripgatePlugin(task_queue="code", shadow=False).options
    assert options.defaults == Policy(8, 600, 120, 2)
    assert (options.task_queue, options.shadow, options.redis_url) == ("code", False, None)


def test_a_misspelled_name_gets_a_warning_and_one_from_kubernetes_does_not(caplog):
    write("TRIPGATE_NOOP_TRESHOLD=9")
    os.environ.update(TRIPGATE_SERVICE_HOST="127.0.0.1", TRIPGATE_PORT="tcp://127.0.0.1:80")
    assert load_settings().threshold == 3
    assert caplog.messages == [
        "TRIPGATE_NOOP_TRESHOLD in .env, line 1 is ignored. Did you mean TRIPGATE_NOOP_THRESHOLD?"
    ]


def test_a_virtual_environment_named_dot_env_is_not_a_file():
    Path(".env").mkdir()
    assert load_settings().threshold == 3


def test_settings_do_not_print_secrets():
    write(SAMPLE + "TRIPGATE_ALERT_WEBHOOK_URL=http://127.0.0.1/s3cr3t\nTRIPGATE_REDIS_URL=redis://:s3cr3t@h")
    assert "s3cr3t" not in f"{load_settings()!r} {TripgatePlugin().options!r}"


def test_only_the_standalone_worker_puts_the_file_into_the_environment():
    write("OTEL_SERVICE_NAME=file\nOTEL_LOG_LEVEL=file\nOTEL_BLANK=\nAPP_NAME=file")
    os.environ["OTEL_LOG_LEVEL"] = "shell"
    before = dict(os.environ)
    TripgatePlugin()
    assert os.environ == before
    adopt_env_file("OTEL")
    assert os.environ == {**before, "OTEL_SERVICE_NAME": "file"}


def test_a_value_that_the_environment_cannot_hold_is_named():
    write("OTEL_SERVICE_NAME=a\0b")
    with pytest.raises(SettingsError, match=r"OTEL_SERVICE_NAME in \.env, line 1 has a character"):
        adopt_env_file("OTEL")


def test_the_manual_names_every_variable_and_plugin_argument():
    manual = (Path(__file__).parents[2] / "docs/configuration.md").read_text()
    names = [name for field in Settings.model_fields.values() for name in field.validation_alias.choices]
    names += TripgatePlugin.__init__.__kwdefaults__
    assert [name for name in names if f"`{name}`" not in manual] == []


def test_the_request_budget_comes_from_the_argument_or_the_variable(monkeypatch):
    assert TripgatePlugin().options.request_budget == 20
    monkeypatch.setenv("TRIPGATE_REQUEST_BUDGET", "200")
    assert [TripgatePlugin(request_budget=each).options.request_budget for each in (None, 50)] == [200, 50]


@pytest.mark.parametrize("budget", [0, 9, 100_001, True, "many", float("nan")])
def test_a_request_budget_that_cannot_be_kept_is_refused(monkeypatch, budget):
    with pytest.raises(ValueError, match="request_budget must be requests a second, from 10 to 100000"):
        TripgatePlugin(request_budget=budget)
    monkeypatch.setenv("TRIPGATE_REQUEST_BUDGET", str(budget))
    with pytest.raises(SettingsError, match="TRIPGATE_REQUEST_BUDGET"):
        TripgatePlugin()
