"""The arrays that the kernels work on. A link's index is cell · users + user."""

from typing import NamedTuple

from baselines._solvers.jit import allocating
from femto_env._inner import Floats


class Network(NamedTuple):
    """One round without units, with the subchannels on a first axis, or one subchannel of it.

    Attributes:
        cap: Γ, or infinity. No link is worth more than at this SINR.
        signal, weight: (N, L). s and w of each link.
        coupling: (N, L, K). a, from each cell to each link.
        load, spend: (N, K). The shares of the interference cap and the power cap that y = 1 takes.
        cost: (N, K). What y = 1 pays for its part of the power cap.
        least, most: (N, K). The range of y.
    """

    curve: int
    users: int
    cap: float
    signal: Floats
    weight: Floats
    coupling: Floats
    load: Floats
    spend: Floats
    cost: Floats
    least: Floats
    most: Floats


@allocating
def band(net: Network, n: int) -> Network:
    """Subchannel `n` as a round of its own."""
    at = slice(n, n + 1)
    return Network(
        net.curve, net.users, net.cap, net.signal[at], net.weight[at], net.coupling[at],
        net.load[at], net.spend[at], net.cost[at], net.least[at], net.most[at],
    )  # fmt: skip


@allocating
def only(net: Network) -> Network:
    """A round of one subchannel, without its first axis."""
    return Network(
        net.curve, net.users, net.cap, net.signal[0], net.weight[0], net.coupling[0], net.load[0],
        net.spend[0], net.cost[0], net.least[0], net.most[0],
    )  # fmt: skip
