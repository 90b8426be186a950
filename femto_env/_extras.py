"""Optional dependencies."""

from importlib.util import find_spec

_EXTRAS = {
    "rl": ("Learning", "stable_baselines3"),
    "cluster": ("A Dask cluster", "distributed"),
    "files": ("Reading .xlsx and MATLAB v7.3", "openpyxl", "h5py"),
    "multi-agent": ("femto_env.multi_agent", "pettingzoo"),
}


def missing(extra: str) -> str | None:
    """The line that says how to add an extra, or None if it is installed."""
    feature, *modules = _EXTRAS[extra]
    if all(map(find_spec, modules)):
        return None
    return (
        f'{feature} needs the extra "{extra}": run pip install "femto-env[{extra}]", '
        f'or in a clone pip install ".[{extra}]"'
    )


def require(extra: str) -> None:
    """Raise ImportError unless the extra is installed."""
    if line := missing(extra):
        raise ImportError(line)
