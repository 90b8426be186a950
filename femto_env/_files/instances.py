"""Instances and traces on disk, in the format that the file's name ends in."""

from collections.abc import Iterable
from pathlib import Path

from femto_env._files import json_file, links_csv, matlab, npz
from femto_env._files.atomic import PathLike, atomic_file
from femto_env._files.links_csv import Labels
from femto_env._files.text import naming
from femto_env._game.instance import Games, Instance, InstanceBatch, check_instance
from femto_env._types import Floats

_WRITERS = {
    ".json": json_file.write,
    ".npz": npz.write,
    ".mat": matlab.write,
    ".csv": links_csv.write,
}
SUFFIXES = (*_WRITERS, ".tsv", ".txt")


def load_instance(path: PathLike) -> Instance:
    """Read an instance from JSON, NPZ, MATLAB or CSV. docs/files.md describes each."""
    return load_labelled(path)[0]


def load_labelled(path: PathLike) -> tuple[Instance, Labels | None]:
    """An instance, and the labels of its table if it has one."""
    with naming(Path(path)):
        fields, labels = _read(Path(path), stacked=False)
        if fields["sinr_gain"].ndim == 4:
            raise ValueError("sinr_gain has four axes, so this is a trace, and not one instance")
        return Instance(**fields), labels


def load_trace(path: PathLike) -> InstanceBatch:
    """Read instances stacked on a first axis; in a table, a column `instance` is that axis."""
    with naming(Path(path)):
        fields, _ = _read(Path(path), stacked=True)
        if fields["sinr_gain"].ndim == 3:
            raise ValueError("this is one instance, and not a trace; femto solve takes it")
        return InstanceBatch(**fields)


def save_instance(instance: Instance, path: PathLike) -> None:
    """Write an instance with every digit kept. A failed write leaves the old file."""
    check_instance(instance)
    _write(Games.of(instance), Path(path))


def save_trace(instances: Iterable[Instance], path: PathLike) -> None:
    """Write instances of one shape, stacked on a first axis."""
    _write(Games.of(InstanceBatch.stack(instances)), Path(path))


def _read(path: Path, stacked: bool) -> tuple[dict[str, Floats], Labels | None]:
    match path.suffix.lower():
        case ".json":
            return json_file.read(path), None
        case ".npz":
            return npz.read(path), None
        case ".mat":
            return matlab.read(path, stacked), None
        case suffix if suffix in SUFFIXES:
            return links_csv.read(path)
    raise ValueError(f"the name must end in one of {', '.join(SUFFIXES)}")


def _write(games: Games, path: Path) -> None:
    if path.suffix.lower() not in _WRITERS:
        raise ValueError(f"{path}: the name must end in one of {', '.join(_WRITERS)}")
    with atomic_file(path) as file:
        _WRITERS[path.suffix.lower()](games, file)
