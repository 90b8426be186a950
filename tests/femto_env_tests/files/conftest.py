"""Fixtures for the tests of files."""

import json

import numpy as np
import pytest
from scipy.io import savemat

from femto_env import load_instance


@pytest.fixture
def load(tmp_path):
    def load(content, suffix="csv"):
        path = tmp_path / f"case.{suffix}"
        if isinstance(content, dict) and suffix == "json":
            content = json.dumps(content, default=np.ndarray.tolist)
        if isinstance(content, dict):
            savemat(path, content) if suffix == "mat" else np.savez(path, **content)
        else:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_instance(path)

    return load
