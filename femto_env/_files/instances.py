"""Instances on disk."""

import json
from pathlib import Path

from femto_env._checks import check_choice
from femto_env._files.atomic import PathLike, write_text
from femto_env._game import check_instance
from femto_env._instance import FIELDS, Instance

FORMAT = 1


def load_instance(path: PathLike) -> Instance:
    """Read an instance from a JSON file."""
    try:
        fields = json.loads(Path(path).read_bytes())
        if not isinstance(fields, dict):
            raise ValueError("the file must hold a JSON object")
        version = fields.pop("format", None)
        if version != FORMAT:
            raise ValueError(f"format must be {FORMAT}, got {version!r}")
        for name in fields:
            check_choice("key", name, FIELDS)
        for name in FIELDS:
            if name not in fields and name != "utility_gain":
                raise ValueError(f"{name} is missing")
        return Instance(**fields)
    except json.JSONDecodeError as error:
        raise ValueError(f"{path}: not valid JSON: {error}") from None
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def save_instance(instance: Instance, path: PathLike) -> None:
    """Write an instance as JSON, with every digit kept."""
    check_instance(instance)
    fields = {name: getattr(instance, name).tolist() for name in FIELDS}
    write_text(path, json.dumps({"format": FORMAT, **fields}) + "\n")
