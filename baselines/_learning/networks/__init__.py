"""The learned policies, as functions of their weights that run on NumPy or on PyTorch.

Nothing in this folder imports PyTorch.
"""

import importlib
from typing import Any

from baselines._learning.networks.design import Design


def family(design: Design) -> Any:
    """The module with a design's `layout` and `act`."""
    name = "stores" if design.stores else "links" if design.links else "rounds"
    name = "schedules" if design.schedules else name
    name = name if design.heard is None else "team"
    return importlib.import_module(f"{__name__}.{name}")
