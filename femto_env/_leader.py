"""What the leader knows. Views, observations and decoding are built here, and from nothing else."""

import numpy as np

from femto_env._belief import Belief
from femto_env._game import Settlement
from femto_env._market import Market
from femto_env._observation import BOUND, decades, flatten, observe
from femto_env._rounds import Report, Round
from femto_env._scenario import Scenario
from femto_env._types import Floats, Ints, Shape


class Leader:
    """One episode's memory: the last prices and purchases, and the belief about λ."""

    def __init__(self, scenario: Scenario, batch: Shape) -> None:
        cells, users, subchannels = scenario.shape
        self._batch, self._users = batch, np.arange(users)[:, None]
        self._belief = Belief(scenario, batch) if scenario.private_utility else None
        self._served = np.zeros((*batch, *scenario.shape), bool)
        self._last_price: Floats = np.zeros((*batch, cells, subchannels))
        self._last_purchase: Floats = np.zeros(self._last_price.shape)

    def see(self, report: Report) -> Round:
        """The round, as far as the report and the past reveal it."""
        view, links = report.channels, self._served.shape
        doubt = np.zeros(links)
        if self._belief is not None:
            estimate = np.repeat(self._belief.estimate[..., None], links[-1], -1)
            view = view._replace(utility_gain=estimate)
            doubt += np.sqrt(self._belief.variance)[..., None].clip(max=BOUND)
        market = Market.of(view)
        own, macro, cross = (
            (np.zeros(links), np.zeros(links), np.zeros(self._last_price.shape))
            if report.fading is None
            else (decades(factor, 2.0) for factor in report.fading)
        )
        # In the order of LINK_EXTRAS, then of SLOT_EXTRAS.
        extras = own, macro, doubt, self._served, cross, self._last_price, self._last_purchase
        observation = flatten(self._batch, observe(view, market), *extras)
        return Round(report.truth, view, market, observation, report.coupling)

    def remember(self, now: Round, assignment: Ints, prices: Floats, result: Settlement) -> None:
        """Take in the purchases of the round just played."""
        cap = now.view.interference_cap[..., None, :]
        self._served = assignment[..., None, :] == self._users
        with np.errstate(all="ignore"):
            self._last_price = decades(prices.clip(max=1e200) * cap, 0.5) * (assignment >= 0)
            reach = np.maximum(now.market.reach, 1e-100)
            self._last_purchase = (result.power / reach).clip(max=2.0)
        if self._belief is not None:
            self._belief.update(now.view, self._served, prices, result)
