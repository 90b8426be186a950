"""Every setting of a simulated network."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from femto_env._checks import MAX_LINKS, check_links, suggest, whole_number
from femto_env._encodings import Encoding
from femto_env._radio.layout import Layout
from femto_env._radio.path_loss import PathLoss
from femto_env._settings import choice, count, quantity, setting


def _users(name: str, value: Any) -> int | tuple[int, ...]:
    if isinstance(value, Sequence) and not isinstance(value, str):
        sizes = tuple(whole_number(name, size, low=0) for size in value)
        whole_number(f"the largest of {name}", max(sizes, default=0))
        return sizes
    return whole_number(name, value)


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """A network to simulate. The defaults are the paper's set-up.

    Every field is a keyword of `gymnasium.make`. Numbers are in SI units, and text with a unit,
    such as `"20 dBm"`, is converted.
    """

    cells: int = count(3, "femtocells, K")
    users_per_cell: int | tuple[int, ...] = setting(
        2, "users in each femtocell, F, or a list with one number for each cell", _users
    )
    subchannels: int = count(10, "subchannels, N")
    macro_users: int = count(10, "macro users, served round-robin", high=MAX_LINKS)
    rounds: int = count(50, "rounds in an episode")

    interference_cap: float = quantity(7.5e-11, "W", "cap on each subchannel, I")
    power_cap: float = quantity("20 dBm", "W", "cap on each femtocell, P")
    utility_gain: float = quantity(1.0, "", "worth of 1 bit/s/Hz to a user, λ", positive=True)
    utility_spread: float = quantity(
        1.0, "", "each user's λ is log-uniform within this factor of utility_gain", low=1.0
    )

    bandwidth: float = quantity("10 MHz", "Hz", "width of all subchannels together", positive=True)
    noise_density: float = quantity("-174 dBm/Hz", "W/Hz", "thermal noise", positive=True)
    macro_power: float = quantity("20 dBm", "W", "the macrocell's transmit power")
    macro_power_split: str = choice(
        ("equal", "none"),
        '"equal" divides macro_power over the subchannels; "none" sends it on each',
    )

    layout: str | Layout = choice(("uniform",), "where everyone stands", Layout)
    macro_radius: float = quantity(500.0, "m", "radius of the macrocell", positive=True)
    femto_radius: float = quantity(10.0, "m", "radius of a femtocell", positive=True)
    min_distance: float = quantity(1.0, "m", "floor on every distance", positive=True)
    path_loss: str | PathLoss = choice(("power-law",), "the path-loss model", PathLoss)
    path_loss_exponent: float = quantity(2.0, "", "β in the power law d^-β", high=10.0)

    action: str | Encoding = choice(("share", "price", "physical"), "the action encoding", Encoding)
    over_cap: str = choice(("ration", "penalty"), 'demand over a cap: "ration" or "penalty"')
    penalty: float = quantity(10.0, "", "reward lost for each unit of cost in the penalty mode")

    def __new__(cls, **settings: Any) -> "Scenario":
        # The generated __init__ would refuse a misspelt name too, but with no suggestion.
        known = cls.__dataclass_fields__
        for name in settings:
            if name not in known:
                raise TypeError(f"unknown scenario field {name!r}; {suggest(name, known)}")
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for field in dataclasses.fields(self):
            value = field.metadata["check"](field.name, getattr(self, field.name))
            object.__setattr__(self, field.name, value)
        if isinstance(self.users_per_cell, tuple) and len(self.users_per_cell) != self.cells:
            raise ValueError(
                f"users_per_cell lists {len(self.users_per_cell)} cells, but cells is {self.cells}"
            )
        check_links(self.shape)

    @property
    def shape(self) -> tuple[int, int, int]:
        """(K, F, N), where F is the size of the largest cell."""
        users = self.users_per_cell
        return self.cells, users if isinstance(users, int) else max(users), self.subchannels

    def replace(self, **settings: Any) -> "Scenario":
        """A copy with some settings changed."""
        return dataclasses.replace(self, **settings)
