"""An episode without units: the rounds' links side by side, and rows that tie them together.

With f_t = min(inflow_t, capacity), and b_t for what is kept after round t, a store allows exactly

    used_t + b_t - b_(t-1) ≤ f_t,    0 ≤ b_t ≤ capacity - f_(t+1)

and in its first round, the level itself stands for b_0 + f_1. So each round of a store is one row.
"""

from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import csc_array

from baselines._solvers.scaled import Caps, Scaled
from femto_env import Episode
from femto_env._inner import CAPS, TINY, Bools, Floats, Ints, Walk, capped
from femto_env.parts import fit_to_caps

RESERVE = 1e-12
"""The share of a store that is never planned for. Rounding in its level then breaks no cap."""


class _Rows(NamedTuple):
    """One kind of row for each round and cell or subchannel (T, M), where `exists`.

    Attributes:
        watts: What a load of 1 on the row stands for.
        owner, use: For each link, its row in (T, M), and the watts that y = 1 takes of it.
    """

    exists: Bools
    watts: Floats
    owner: tuple[Ints, ...]
    use: Floats


class ScaledEpisode(Scaled):
    """A slot's reach is that under the fullest stores that its round could have."""

    def __init__(self, episode: Episode) -> None:
        self._episode = episode
        self._fullest = {
            kind: np.minimum(store.start + store.inflow.cumsum(0), store.capacity)
            for kind, store in episode.stores.items()
        }
        super().__init__(capped(episode.rounds, self._fullest))

    @cached_property
    def _rows(self) -> dict[str, _Rows]:
        """By the name of a peak cap or of a store. A peak that cannot bind has no row."""
        power, rows = self.market.reach, {}
        sides = {
            "energy": (self.cell, power, -1),
            "credit": (self.subchannel, power * self.games.cross_gain, -2),
        }
        for kind, (index, use, axis) in sides.items():
            peak = getattr(self._episode.rounds, CAPS[kind])
            can_bind = (use.sum(axis) > peak * (1 - 1e-9)) & (
                peak < self._fullest.get(kind, np.inf)
            )
            rows[CAPS[kind]] = _Rows(can_bind, peak, index, use[self.slots])
        for kind, fullest in self._fullest.items():
            rows[kind] = rows[CAPS[kind]]._replace(exists=fullest > 0, watts=fullest)
        return rows

    @cached_property
    def _numbers(self) -> dict[str, Ints]:
        """Each row's place. Going round by round keeps the Newton system in a narrow band."""
        exists = [rows.exists for rows in self._rows.values()]
        places = np.hstack(exists).cumsum().reshape(len(exists[0]), -1) - 1
        ends = np.cumsum([each.shape[1] for each in exists[:-1]])
        return dict(zip(self._rows, np.split(places, ends, 1), strict=True))

    @cached_property
    def caps(self) -> Caps:
        """The rows of the peak caps and of the stores."""
        count, loads, carry = sum(rows.exists.sum() for rows in self._rows.values()), [], []
        for name, (exists, watts, index, use) in self._rows.items():
            (links,) = np.nonzero(exists[index])
            loads.append(
                (use[links] / watts[index][links], self._numbers[name][index][links], links)
            )
        limits, columns = np.ones(count), 0
        for kind, store in self._episode.stores.items():
            fullest, number = self._fullest[kind], self._numbers[kind]
            inflow = np.minimum(store.inflow[1:], store.capacity)
            follows = fullest[:-1] > 0
            limits[number[1:][follows]] = inflow[follows] / fullest[1:][follows]
            most = np.minimum(store.capacity - inflow, fullest[:-1])
            kept = most > 0
            own = columns + np.arange(kept.sum())
            carry.append((most[kept] / fullest[:-1][kept], number[:-1][kept], own))
            carry.append((-most[kept] / fullest[1:][kept], number[1:][kept], own))
            columns += len(own)
        return Caps(_sparse(loads, count, len(self.top)), _sparse(carry, count, columns), limits)

    def equal_shares(self) -> Floats:
        """Each link's `y` if every cap were split evenly, and every store over the rounds too."""
        shares = super().equal_shares()
        for kind, store in self._episode.stores.items():
            rows, (cells, subchannels) = self._rows[kind], self.games.cross_gain.shape[1:]
            steady = (store.start / len(store.inflow) + store.inflow.mean(0))[rows.owner[1]]
            shares = shares.clip(
                max=steady / rows.use / (subchannels if kind == "energy" else cells)
            )
        return shares

    def multipliers(self, duals: Floats) -> tuple[Floats, ...]:
        """`Solution.multipliers`, from those of the rows."""
        found = {}
        for name, rows in self._rows.items():
            found[name] = np.zeros(rows.exists.shape)
            found[name][rows.exists] = self.unit * duals[self._numbers[name][rows.exists]]
        thetas = (
            self._theta(kind, found[kind]) if kind in found else np.zeros(found[cap].shape)
            for kind, cap in CAPS.items()
        )
        return found["interference_cap"], found["power_cap"], *thetas

    def _theta(self, kind: str, worth: Floats) -> Floats:
        """A store's price for each watt, in the form that the documented bound takes."""
        store, fullest, rounds = (
            self._episode.stores[kind],
            self._fullest[kind],
            self._episode.rounds,
        )
        # While the store is still empty, a price that nobody pays costs nothing.
        choke = 2 * (rounds.utility_gain * rounds.sinr_gain).max(2) / np.log(2)
        choke = choke.max(2) if kind == "energy" else (choke / rounds.cross_gain).max(1)
        theta: Floats = np.where(fullest > 0, worth / np.maximum(fullest, TINY), choke)
        # Until the store could be full, `caps` lets it keep less than its capacity would. A price
        # that rose there would cost the documented bound more than a steady one does.
        roomy = store.start + store.inflow.cumsum(0) <= store.capacity
        steady = np.maximum.accumulate((theta * roomy)[::-1])[::-1]
        return np.maximum(theta, steady)

    def _fitted(self, power: Floats) -> Floats:
        """Within the caps that hold as the stores are drawn on."""
        walk, power = Walk(self._episode), power.copy()
        for index in range(len(power)):
            now = walk.enter(index)
            safe = {
                kind: (level - RESERVE * self._fullest[kind][index]).clip(min=0)
                for kind, level in walk.left.items()
            }
            power[index] = fit_to_caps(capped(now, safe), power[index])
            walk.spend(power[index])
        return power


def _sparse(parts: list[Any], rows: int, columns: int) -> csc_array:
    """A matrix from pieces of (entries, rows, columns)."""
    entries, *places = map(np.concatenate, zip(*parts, strict=True))
    return csc_array((entries, (places[0], places[1])), shape=(rows, columns))
