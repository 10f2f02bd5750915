"""How to install what an extra brings. Tripgate is not on PyPI, and a user may have no clone."""

import re
from importlib.metadata import PackageNotFoundError, requires


def install_hint(extra: str) -> str:
    """A sentence that ends in a command to copy."""
    packages = " ".join(f'"{package}"' for package in _packages(extra))
    return f'Install the packages of the "{extra}" extra' + (f": pip install {packages}" if packages else ".")


def _packages(extra: str) -> list[str]:
    try:
        requirements = requires("tripgate") or []
    except PackageNotFoundError:  # A copy of the source that was never installed.
        return []
    packages: list[str] = []
    for requirement in requirements:
        package, _, marker = (part.strip() for part in requirement.partition(";"))
        if re.search(rf"""extra == ["']{re.escape(extra)}["']""", marker):
            own = re.fullmatch(r"tripgate\[(.*)\]", package)
            packages += (
                [it for name in own[1].split(",") for it in _packages(name.strip())] if own else [package]
            )
    return list(dict.fromkeys(packages))
