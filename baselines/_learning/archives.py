"""Stable-Baselines3 `.zip` archives. They hold pickles, so loading one runs code."""

import json
import zipfile
from pathlib import Path

from stable_baselines3 import A2C, PPO, SAC, TD3
from stable_baselines3.common.base_class import BaseAlgorithm

from femto_env._files.atomic import atomic_file

# An archive does not name its algorithm, but each has a setting that the later ones lack.
_MARKS: dict[str, type[BaseAlgorithm]] = {
    "clip_range": PPO,
    "gae_lambda": A2C,
    "target_entropy": SAC,
    "policy_delay": TD3,
}


def load_archive(path: Path) -> BaseAlgorithm:
    """The model in an archive, on the CPU."""
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
        algorithm = next(algorithm for mark, algorithm in _MARKS.items() if mark in settings)
    except (zipfile.BadZipFile, KeyError, ValueError, StopIteration):
        raise ValueError(f"{path} is not a saved PPO, A2C, SAC or TD3 model") from None
    try:
        return algorithm.load(path, device="cpu")
    except Exception as error:
        raise ValueError(f"{path} cannot be loaded: {type(error).__name__}: {error}") from error


def save_archive(model: BaseAlgorithm, path: Path) -> None:
    """Save a model atomically."""
    with atomic_file(path) as file:
        model.save(file)  # type: ignore[arg-type]
