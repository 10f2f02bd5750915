from tests.support.operator_fixtures import cli, lose_patience, pools  # noqa: F401
