"""The few operations that NumPy and PyTorch spell differently, and the weights in either."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from femto_env._inner import Floats, namespace

NORM_FLOOR = 1e-5
Array = Any
Weights = Any
"""Nested mappings, whose leaves are dense layers that can be called."""


class Dense(NamedTuple):
    """The size of a dense layer. A `zeroed` one starts by changing nothing."""

    inputs: int
    outputs: int
    zeroed: bool = False


Layout = Mapping[str, Any]
"""Nested mappings, whose leaves are `Dense`. Stored weights fix their names and their order."""


class Affine(NamedTuple):
    """A dense layer in NumPy. `weight` is (inputs, outputs)."""

    weight: Floats
    bias: Floats

    def __call__(self, values: Floats) -> Floats:
        # Many small products, on which the BLAS library does not stop to start its threads.
        result: Floats = values @ self.weight + self.bias
        return result


def numbered(layouts: Iterable[Any]) -> Layout:
    """A list, as a part of a layout."""
    return {str(index): layout for index, layout in enumerate(layouts)}


def _is_tensor(values: Array) -> bool:
    return namespace(values) is not np


def detached(values: Array) -> Array:
    """Without a gradient."""
    return values.detach() if _is_tensor(values) else values


def carrying(value: Array, source: Array) -> Array:
    """`value`, with the gradient of `source`."""
    return value + (source - source.detach()) if _is_tensor(source) else value


def double(values: Array) -> Array:
    """In float64, which NumPy's arrays are already."""
    return values.double() if _is_tensor(values) else values


def single(values: Array) -> Array:
    """In the precision of the weights."""
    return values.float() if _is_tensor(values) else 1.0 * values


def float32(values: Array) -> Array:
    """As a network is trained. NumPy's logs are several times as fast in it."""
    return values.float() if _is_tensor(values) else values.astype(np.float32)


def gathered(links: Array, user: Array) -> Array:
    """Of links (B, F, K, N), those of the users (B, 1, K, N)."""
    chosen = links.gather(1, user) if _is_tensor(links) else np.take_along_axis(links, user, 1)
    return chosen[:, 0]


def silu(values: Array) -> Array:
    """x / (1 + exp(-x))."""
    if _is_tensor(values):
        return namespace(values).nn.functional.silu(values)
    return values / (1 + np.exp(np.minimum(-values, 700)))


def softplus(values: Array) -> Array:
    """ln(1 + exp(x))."""
    if _is_tensor(values):
        return namespace(values).nn.functional.softplus(values)
    return np.logaddexp(values, 0)


def softmax(values: Array, axis: int) -> Array:
    """Over one axis."""
    if _is_tensor(values):
        return values.softmax(axis)
    raised = np.exp(values - values.max(axis, keepdims=True))
    return raised / raised.sum(axis, keepdims=True)


def activate(values: Array) -> Array:
    """A layer norm, then `silu`. With a plain ReLU, most units die at our learning rates."""
    width = values.shape[-1]
    if _is_tensor(values):
        return silu(namespace(values).nn.functional.layer_norm(values, [width], eps=NORM_FLOOR))
    centred = values - values.sum(-1, keepdims=True) / width
    variance = np.einsum("...i,...i->...", centred, centred)[..., None] / width
    return silu(centred / np.sqrt(variance + NORM_FLOOR))


def stacked(features: dict[str, Array], extras: Iterable[Array] = ()) -> Array:
    """Features on a last axis. The names are for the reader, and stored weights fix the order."""
    arrays = [*features.values(), *extras]
    xp = namespace(arrays[0])
    broadcast = np.broadcast_arrays if xp is np else xp.broadcast_tensors
    return xp.stack(broadcast(*arrays), -1)
