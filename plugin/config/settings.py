"""Settings from the environment and `.env`."""

from __future__ import annotations

import difflib
import functools
import logging
import os
import re
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import urlsplit

from pydantic import AliasChoices, BeforeValidator, Field, SecretStr, ValidationError
from pydantic_settings import BaseSettings, PydanticBaseSettingsSource, SettingsConfigDict

from tripgate.circuits.policy import MAX_COUNT, MAX_PROBES, MAX_SECONDS, Policy
from tripgate.circuits.sync.degradation import DEFAULT_SHARE
from tripgate.circuits.sync.protocol import DEFAULT_TASK_QUEUE
from tripgate.circuits.sync.request_budget import DEFAULT_PER_SECOND, LEAST_PER_SECOND, MOST_PER_SECOND
from tripgate.config.env_file import SettingsError, Variable, read_env_file

__all__ = ["Settings", "SettingsError", "adopt_env_file", "load_settings", "variables_of"]

ENV_FILE = Path(".env")
_QUOTES = "\"'`\u2018\u2019\u201c\u201d\u201e\u00ab\u00bb"


def _require(holds: object) -> None:
    if not holds:
        raise ValueError


def _digits(value: object) -> object:
    # pydantic would read "900.000", which is 900000 to half the world, as 900.
    _require(re.fullmatch(r"\+?[0-9][0-9_]*", str(value)))
    return value


def _word(value: str) -> str:
    _require(value and value.isprintable() and " " not in value and value == value.strip(_QUOTES))
    return value


def _ascii_word(value: str) -> str:
    # An accent can be stored in two ways that look alike, and two machines must agree on these.
    _require(value.isascii())
    return _word(value)


def _token(value: str | None) -> str | None:
    return _ascii_word(value) if value else None


def _redis_url(value: str | None) -> str | None:
    if value:
        url = urlsplit(_word(value))
        _require(value.startswith(("redis://", "rediss://", "unix://")) and not url.fragment)
        # redis-py takes a database that it cannot read for database 0.
        _require(
            url.path if url.scheme == "unix" else url.port != 0 and re.fullmatch(r"/?[0-9]*/?", url.path)
        )
        _require(url.scheme == "unix" or url.hostname)
    return value or None


def _web_url(value: str | None) -> str | None:
    if value:
        url = urlsplit(_word(value))
        _require(url.scheme in ("http", "https") and url.hostname and url.port != 0)
    return value or None


def _count(default: int, name: str, most: int, accepts: str = "a whole number") -> Any:
    names = AliasChoices(f"TRIPGATE_{name}", f"JOELCLAW_INFER_{name}")
    return Field(default, ge=1, le=most, validation_alias=names, description=f"{accepts} from 1 to {most}")


def _named(default: object, name: str, accepts: str) -> Any:
    return Field(default, validation_alias=AliasChoices(f"TRIPGATE_{name}"), description=accepts)


_Whole = Annotated[int, BeforeValidator(_digits)]


class Settings(BaseSettings):
    """Made by `load_settings`."""

    model_config = SettingsConfigDict(frozen=True, hide_input_in_errors=True, case_sensitive=True)

    threshold: _Whole = _count(3, "NOOP_THRESHOLD", MAX_COUNT)
    window_ms: _Whole = _count(900_000, "NOOP_WINDOW_MS", MAX_SECONDS * 1000, "whole milliseconds")
    cooldown_ms: _Whole = _count(1_800_000, "NOOP_COOLDOWN_MS", MAX_SECONDS * 1000, "whole milliseconds")
    probes: _Whole = _count(1, "HALF_OPEN_PROBES", MAX_PROBES)
    rule: Literal["consecutive", "adaptive"] = _named("consecutive", "POLICY", "consecutive or adaptive")
    record_ids: bool = _named(True, "RECORD_IDS", "true or false")
    show_healthy: bool = _named(True, "SHOW_HEALTHY", "true or false")
    degraded_alert: Annotated[float, Field(ge=0, le=1)] = _named(
        DEFAULT_SHARE, "DEGRADED_ALERT", "a share from 0 to 1, such as 0.2"
    )
    request_budget: Annotated[_Whole, Field(ge=LEAST_PER_SECOND, le=MOST_PER_SECOND)] = _named(
        DEFAULT_PER_SECOND,
        "REQUEST_BUDGET",
        f"requests a second, from {LEAST_PER_SECOND} to {MOST_PER_SECOND}",
    )
    shadow: bool = _named(False, "SHADOW", "true or false")
    task_queue: Annotated[str, BeforeValidator(_ascii_word), Field(max_length=200)] = _named(
        DEFAULT_TASK_QUEUE, "TASK_QUEUE", "a name of 1 to 200 ASCII characters, without spaces or quotes"
    )
    redis_url: Annotated[SecretStr | None, BeforeValidator(_redis_url)] = _named(
        None, "REDIS_URL", "a redis://, rediss:// or unix:// URL, with any password percent-encoded"
    )
    alert_webhook_url: Annotated[SecretStr | None, BeforeValidator(_web_url)] = _named(
        None, "ALERT_WEBHOOK_URL", "an http:// or https:// URL"
    )
    admin_token: Annotated[SecretStr | None, BeforeValidator(_token)] = _named(
        None, "ADMIN_TOKEN", "ASCII letters, digits and punctuation, without spaces or surrounding quotes"
    )

    @classmethod
    def settings_customise_sources(
        cls,
        settings_cls: type[BaseSettings],
        init_settings: PydanticBaseSettingsSource,
        env_settings: PydanticBaseSettingsSource,
        dotenv_settings: PydanticBaseSettingsSource,
        file_secret_settings: PydanticBaseSettingsSource,
    ) -> tuple[PydanticBaseSettingsSource, ...]:
        # The stock sources skip lines that they cannot parse, and forget where a value came from.
        return (init_settings,)

    @property
    def policy(self) -> Policy:
        """What a gate's own policy takes the fields from that it leaves out."""
        return Policy(**self._given())

    @property
    def default_policy(self) -> Policy:
        """For a gate that has none."""
        return Policy.adaptive(**self._given()) if self.rule == "adaptive" else self.policy

    def _given(self) -> dict[str, Any]:
        fields = {
            "threshold": ("threshold", self.threshold),
            "window_ms": ("window", self.window_ms / 1000),
            "cooldown_ms": ("cooldown", self.cooldown_ms / 1000),
            "probes": ("probes", self.probes),
        }
        return dict(field for name, field in fields.items() if name in self.model_fields_set)


_ALIASES = {
    name: [str(alias) for alias in field.validation_alias.choices]
    for name, field in Settings.model_fields.items()
    if isinstance(field.validation_alias, AliasChoices)
}
_KNOWN = [alias for aliases in _ALIASES.values() for alias in aliases]


def load_settings() -> Settings:
    """Raises `SettingsError`, naming every variable that is wrong."""
    environment = [Variable(name, value) for name, value in os.environ.items()]
    in_file = read_env_file(ENV_FILE, "|".join(_KNOWN), on_other=_warn_if_misspelled)
    sources = [_by_name(environment), _by_name(in_file)]
    chosen: dict[str, Variable] = {}
    for name, aliases in _ALIASES.items():
        if given := [source[alias] for source in sources for alias in aliases if alias in source]:
            chosen[name] = given[0]
    for variable in environment:
        _warn_if_misspelled(variable.name, variable.place)
    values: dict[str, Any] = {_ALIASES[name][0]: variable.value.strip() for name, variable in chosen.items()}
    try:
        return Settings(**values)
    except ValidationError as error:
        wrong = {problem["loc"][0] for problem in error.errors()}
    raise SettingsError(
        "\n".join(
            _complaint(name, variable) for name, variable in chosen.items() if _ALIASES[name][0] in wrong
        )
    )


def variables_of(*programs: str) -> dict[str, Variable]:
    """Another program's variables, by its prefix. A blank one, as templates leave them, counts as unset."""
    pattern = f"(?:{'|'.join(programs)})_[A-Z0-9_]+"
    environment = [Variable(name, value) for name, value in os.environ.items() if re.fullmatch(pattern, name)]
    variables = _by_name([*read_env_file(ENV_FILE, pattern), *environment])
    return {name: variable for name, variable in variables.items() if variable.value.strip()}


def adopt_env_file(*programs: str) -> None:
    """For libraries that read only the environment. An application's environment is never changed."""
    for name, variable in variables_of(*programs).items():
        try:
            os.environ[name] = variable.value
        except ValueError:
            raise SettingsError(
                f"{variable} has a character that this locale's environment cannot hold"
            ) from None


def _by_name(variables: list[Variable]) -> dict[str, Variable]:
    return {variable.name.upper(): variable for variable in variables}


def _complaint(name: str, variable: Variable) -> str:
    field = Settings.model_fields[name]
    # Only what is short enough to be a number or a word is quoted: a secret may be in the wrong variable.
    quotable = field.annotation in (int, bool) and len(variable.value) <= 12
    return f"{variable} accepts {field.description}" + (f", not {variable.value!r}" if quotable else "")


@functools.cache
def _warn_if_misspelled(name: str, place: str) -> None:
    """Not an error: Kubernetes, for one, sets variables that start with a service's name."""
    if name.upper() in _KNOWN or not name.upper().startswith(("TRIP", "JOELCLAW")):
        return
    for meant in difflib.get_close_matches(name.upper(), _KNOWN, n=1, cutoff=0.88):
        logging.getLogger("tripgate").warning("%s in %s is ignored. Did you mean %s?", name, place, meant)
