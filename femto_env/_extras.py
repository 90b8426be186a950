"""Optional dependencies."""

from importlib.util import find_spec

_EXTRAS = {"rl": ("Learning", "stable_baselines3"), "cluster": ("A Dask cluster", "distributed")}


def missing(extra: str) -> str | None:
    """The line that says how to add an extra, or None if it is installed."""
    feature, module = _EXTRAS[extra]
    if find_spec(module) is not None:
        return None
    return f'{feature} needs the extra "{extra}": in the checkout, run pip install ".[{extra}]"'


def require(extra: str) -> None:
    """Raise ImportError unless the extra is installed."""
    if line := missing(extra):
        raise ImportError(line)
