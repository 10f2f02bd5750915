from tests.telemetry.conftest import application, receiver  # noqa: F401
