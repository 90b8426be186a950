"""From a round in watts to a `Network`, and from its y back to a decision."""

import numpy as np

from baselines._solvers.curve import number
from baselines._solvers.interference.records import Network
from femto_env import Instance
from femto_env._inner import TINY, Floats, Objective, Priced, check_memory
from femto_env.parts import Games, Market, fit_to_caps

_TRACE = 1e-10
"""An RB that is worth less than this share of the best is left empty: no price is that fine."""


class Scaling:
    """A round, whose neighbour gains are 0 if it has none.

    Attributes:
        unit: The most that one link can be worth. The network's values are multiples of it.
        loose_bound: The value if each RB had its reach, and nobody heard it.
    """

    def __init__(self, game: Instance | Games) -> None:
        self._game, self._market = game, Market.of(game)
        objective, live, reach = Objective.of(game), self._market.live, self._market.reach
        cells, users, subchannels = live.shape
        signal, stake = game.sinr_gain * reach[:, None] * live, self._market.stake
        tops = stake * objective.worth(signal)
        self.unit, self.loose_bound = float(tops.max()), float(tops.max(1).sum())
        spend = reach / game.power_cap[:, None].clip(min=TINY)
        if (gains := game.neighbour_gain) is None:
            check_memory("the gains between cells", 16 * cells * live.size)
            gains = np.zeros((cells, *live.shape))
        arrays = (
            signal.reshape(-1, subchannels),
            stake.reshape(-1, subchannels) / max(self.unit, TINY),
            (gains * reach[:, None, None]).reshape(cells, -1, subchannels),
            reach * game.cross_gain / game.interference_cap.clip(min=TINY),
            # A power cap that cannot be exceeded needs no price.
            spend * (spend.sum(1, keepdims=True) > 1),
            np.zeros(reach.shape),
            np.zeros(reach.shape),
            1.0 * (reach > 0),
        )
        cap = game.sinr_cap or np.inf
        self.network = Network(number(objective), users, cap, *(array.T.copy() for array in arrays))

    def decision(self, y: Floats) -> Priced:
        """The decision that sells `y` to each RB's best user."""
        game, market = self._game, self._market
        interference = fit_to_caps(game, y.T * market.reach) * game.cross_gain
        values = market.values(interference)
        sold = interference * (values.max(-2) > _TRACE * values.max())
        return Priced.selling(*market.sell(values.argmax(-2), sold), sold / game.cross_gain)
