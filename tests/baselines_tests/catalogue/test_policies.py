"""Loading a policy by name or from a file."""

import json
import zipfile

import gymnasium
import numpy as np
import pytest
from stable_baselines3 import PPO

from baselines import load_policy


def test_a_model_that_does_not_fit_is_refused(tmp_path):
    with pytest.raises(ValueError, match="trained with an imperfect view"):
        load_policy("ppo@FemtoAged-v0", "Femto-v0")
    with pytest.raises(ValueError, match="needs action='share'"):
        load_policy("ppo", gymnasium.make("Femto-v0", action="price"))
    PPO("MlpPolicy", gymnasium.make("Femto-v0")).save(tmp_path / "model.zip")
    with pytest.raises(ValueError, match=r"does not fit.*\(150,\).*10×4×25"):
        load_policy(tmp_path / "model.zip", "FemtoDense-v0")
    zipfile.ZipFile(tmp_path / "other.zip", "w").close()
    with pytest.raises(ValueError, match="not a saved Stable-Baselines3 model"):
        load_policy(tmp_path / "other.zip")
    np.savez(
        tmp_path / "new.npz", header=np.frombuffer(json.dumps({"format": 2}).encode(), np.uint8)
    )
    with pytest.raises(ValueError, match="has format 2"):
        load_policy(tmp_path / "new.npz")
