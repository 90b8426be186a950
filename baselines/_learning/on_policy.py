"""The shared network as a policy for PPO and A2C. Saved archives refer to this module by name."""

from typing import Any

from gymnasium import spaces
from stable_baselines3.common.distributions import DiagGaussianDistribution, Distribution
from stable_baselines3.common.policies import ActorCriticPolicy
from stable_baselines3.common.type_aliases import PyTorchObs, Schedule
from torch import Tensor, nn

from baselines._learning.network import Design, SharedNetwork, pool
from femto_env._observation import observation_space


def network_for(space: spaces.Space[Any], shape: tuple[int, ...], encoding: str) -> SharedNetwork:
    """The network for observations from `space`, whose size tells if the view is imperfect."""
    for imperfect in (False, True):
        if space.shape == observation_space(shape, imperfect).shape:
            return SharedNetwork(Design(imperfect, encoding), tuple(shape))
    raise ValueError(f"shape {shape} does not fit observations of shape {space.shape}")


class SharedPolicy(ActorCriticPolicy):
    """Weights shared over links, and pooled over users, cells and subchannels.

    Give it `policy_kwargs={"shape": (K, F, N)}`, and `"encoding": "price"` if that is the action.
    """

    def __init__(
        self, *args: Any, shape: tuple[int, ...], encoding: str = "share", **kwargs: Any
    ) -> None:
        self.shape, self.encoding = shape, encoding
        super().__init__(*args, **kwargs)

    def _get_constructor_parameters(self) -> dict[str, Any]:
        own = {"shape": self.shape, "encoding": self.encoding}
        return super()._get_constructor_parameters() | own

    def _build(self, lr_schedule: Schedule) -> None:
        self.network = network_for(self.observation_space, self.shape, self.encoding)
        self.log_std = nn.Parameter(self.network.initial_log_std() + self.log_std_init)
        self.value_net = nn.Linear(self.network.design.width, 1)
        nn.init.zeros_(self.value_net.weight)
        nn.init.zeros_(self.value_net.bias)
        settings: dict[str, Any] = {"lr": lr_schedule(1), **self.optimizer_kwargs}
        self.optimizer = self.optimizer_class(self.parameters(), **settings)

    def _heads(self, observations: Any) -> tuple[Distribution, Tensor]:
        mean, slots, inputs = self.network(observations.float())
        distribution = DiagGaussianDistribution(mean.shape[1])
        distribution.proba_distribution(mean, self.network.rows(self.log_std))
        return distribution, self.value_net(pool(slots, inputs))

    def forward(self, obs: Tensor, deterministic: bool = False) -> tuple[Tensor, Tensor, Tensor]:
        """Actions, values and log probabilities."""
        distribution, values = self._heads(obs)
        actions = distribution.get_actions(deterministic)
        return actions, values, distribution.log_prob(actions)

    def evaluate_actions(
        self, obs: PyTorchObs, actions: Tensor
    ) -> tuple[Tensor, Tensor, Tensor | None]:
        """Values, log probabilities and entropies."""
        distribution, values = self._heads(obs)
        return values, distribution.log_prob(actions), distribution.entropy()

    def get_distribution(self, obs: PyTorchObs) -> Distribution:
        """The distribution of actions."""
        return self._heads(obs)[0]

    def predict_values(self, obs: PyTorchObs) -> Tensor:
        """The critic's values."""
        return self._heads(obs)[1]
