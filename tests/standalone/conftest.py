from tests.support.surroundings import own_surroundings  # noqa: F401
