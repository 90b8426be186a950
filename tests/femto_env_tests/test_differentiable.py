"""The game on PyTorch tensors: its values and its gradients."""

import re
from pathlib import Path

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st

import femto_env
from femto_env import FemtoEnv, FemtoVectorEnv, differentiable, play
from femto_env._game.instance import Games
from femto_env.parts import Market
from tests.gain_matrices import DOWNLINK, everyone, links
from tests.instances import AGED_OFFICE, OFFICE, case, first_round, wild_instances, with_neighbours


def decision(instance, seed):
    """Prices from far too low to far too high, with some of 0 and infinity."""
    rng, market = np.random.default_rng(seed), Market.of(instance)
    assignment = rng.integers(-1, instance.shape[1], market.reach.shape)
    prices = market.prices(assignment, market.reach * instance.cross_gain * 0.3)
    prices = prices * np.exp(rng.normal(size=prices.shape))
    prices[rng.random(prices.shape) < 0.1] = 0
    prices[rng.random(prices.shape) < 0.1] = np.inf
    return assignment, prices


@given(wild_instances(), st.integers(0, 99))
def test_values_are_those_of_play_and_gradients_are_finite(instance, seed):
    assignment, prices = decision(instance, seed)
    outcome = femto_env.play(instance, assignment, prices)
    one_hot = assignment[:, None] == np.arange(instance.shape[1])[:, None]
    soft = torch.tensor(one_hot * 1.0, requires_grad=True)
    charged = torch.tensor(prices, requires_grad=True)
    for users in (assignment, soft):
        payoff = differentiable.play(instance, users, charged)
        assert payoff.revenue.item() == pytest.approx(outcome.revenue, rel=1e-9, abs=1e-90)
        assert payoff.value.item() == pytest.approx(outcome.value, rel=1e-9, abs=1e-90)
        assert payoff.cost.item() == pytest.approx(outcome.cost)
        np.testing.assert_allclose(payoff.power.detach(), outcome.power, rtol=1e-9)
        used = payoff.interference_use.detach().numpy() * instance.interference_cap
        np.testing.assert_allclose(used, outcome.interference, rtol=1e-9)
    (payoff.revenue + payoff.value + payoff.power_use.sum() + payoff.cost).backward()
    assert soft.grad.isfinite().all() and charged.grad.isfinite().all()


@pytest.mark.parametrize("over_cap", ["ration", "penalty"])
@pytest.mark.parametrize("name", ["mixed", "ragged", "zero-caps"])
def test_gradients_are_the_finite_differences(name, over_cap):
    instance, generator = case(name), torch.Generator().manual_seed(0)
    market = Market.of(instance)
    middle = market.weight / (0.3 * (market.reach * instance.cross_gain)[:, None] + market.floor)
    middle[~market.live] = 1e30

    def outputs(scores, log_prices):
        prices = torch.tensor(middle) * log_prices.exp()
        payoff = differentiable.play(instance, scores.softmax(-2), prices, over_cap)
        return payoff.revenue, payoff.interference_use, payoff.power_use

    inputs = torch.randn((2, *instance.shape), dtype=torch.float64, generator=generator)
    assert torch.autograd.gradcheck(outputs, [x.requires_grad_() for x in inputs], fast_mode=True)


def test_a_batch_is_its_rounds_one_by_one():
    rounds = [first_round("FemtoMixed-v0", seed) for seed in range(3)]
    decisions = [decision(instance, 0) for instance in rounds]
    stacked = map(np.array, zip(*decisions, strict=True))
    revenue = differentiable.play(femto_env.InstanceBatch.stack(rounds), *stacked).revenue
    each = [femto_env.play(i, *d).revenue for i, d in zip(rounds, decisions, strict=True)]
    np.testing.assert_allclose(revenue, each)


@pytest.mark.parametrize(
    ("assignment", "prices", "cause"),
    [
        (np.full((3, 10), 2), np.ones((3, 10)), "a user from 0 to 1"),
        (np.ones((3, 2, 10)), np.ones((3, 10)), "sum to at most 1"),
        (np.zeros((3, 9)), np.ones((3, 10)), "assignment must have shape"),
        (np.zeros((3, 10)), np.ones(10), "prices must have shape"),
        (np.zeros((3, 10)), np.full((3, 10), np.nan), "not NaN"),
        (np.full((3, 10), np.nan), np.ones((3, 10)), r"assignment\[0, 0\] is NaN"),
        (np.full((3, 2, 10), np.nan), np.ones((3, 10)), r"assignment\[0, 0, 0\] is NaN"),
        (np.zeros((3, 10)), -np.ones((3, 10)), "prices must be non-negative"),
    ],
)
def test_a_bad_decision_is_refused(assignment, prices, cause):
    with pytest.raises(ValueError, match=cause):
        differentiable.play(first_round(), assignment, prices)


def test_nan_in_the_rounds_is_refused():
    instance = first_round()
    game = differentiable.tensors(instance)
    game.cross_gain[1, 2] = np.nan
    with pytest.raises(ValueError, match=r"cross_gain\[1, 2\] is NaN"):
        differentiable.play(game, *decision(instance, 0))


def test_the_recipe_learns_with_absent_users():
    page = (Path(__file__).parents[2] / "docs/learning.md").read_text()
    code = re.search(r"## The differentiable game.*?```python\n(.*?)```", page, re.DOTALL)[1]
    revenues = []
    for steps in ("1", "20"):
        torch.manual_seed(0)
        exec(code.replace("1_000", steps).replace("seed=step", "seed=0"), names := {})
        revenues.append(names["payoff"].revenue.mean().item())
    assert names["absent"].any() and not names["assignment"][names["absent"]].any()
    assert revenues[1] > revenues[0]


@pytest.mark.parametrize("markup", [1.0, 0.7, 1.5])
def test_the_differentiable_game_follows_the_equilibrium(markup):
    instance = with_neighbours(first_round(subchannels=2, objective="welfare"), 0, 0.3)
    market, assignment = Market.of(instance), np.zeros((3, 2), int)
    prices = markup * market.prices(assignment, market.reach * instance.cross_gain * 0.3)
    logs = torch.tensor(np.log(prices), requires_grad=True)
    value = differentiable.play(instance, assignment, logs.exp()).value
    assert value.item() == pytest.approx(play(instance, assignment, prices).value, rel=1e-8)
    steps = 1e-5 * np.eye(6).reshape(6, 3, 2)
    ends = [
        [play(instance, assignment, prices * np.exp(s * d)).value for d in steps] for s in (1, -1)
    ]
    slopes = np.subtract(*ends).reshape(3, 2) / 2e-5
    np.testing.assert_allclose(torch.autograd.grad(value, logs)[0], slopes, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("seed", range(3))
def test_with_late_reports_the_gradient_matches_finite_differences(seed):
    """The prices are made for the view, so some users are priced out, and some caps ration."""
    env, rng = FemtoEnv(AGED_OFFICE, subchannels=2), np.random.default_rng(seed)
    env.reset(seed=seed)
    rows = rng.uniform(-1, 0.3, (6, 4, 2)) * [[1], [1], [1], [0.1]]
    truth, (assignment, prices) = env.instance, env.decode(rows.ravel())
    logs = torch.tensor(np.log(prices), requires_grad=True)
    value = differentiable.play(truth, assignment, logs.exp()).value
    assert value.item() == pytest.approx(env.step(rows.ravel())[1], rel=1e-7)
    steps = 1e-5 * np.eye(12).reshape(12, 6, 2)
    ends = [[play(truth, assignment, prices * np.exp(s * d)).value for d in steps] for s in (1, -1)]
    slopes = np.subtract(*ends).reshape(6, 2) / 2e-5
    assert abs(slopes).max() > 0.1
    np.testing.assert_allclose(torch.autograd.grad(value, logs)[0], slopes, rtol=1e-3, atol=1e-3)


@pytest.mark.parametrize("over_cap", ["ration", "penalty"])
def test_gradients_reach_the_powers_the_users_and_the_neighbours_gains(over_cap):
    instance = first_round(OFFICE, cells=3, subchannels=2)
    game, reach = differentiable.tensors(instance), torch.tensor(Market.of(instance).reach)
    np.testing.assert_array_equal(game.neighbour_gain, instance.neighbour_gain)

    def value(logs, scores, louder):
        scaled = game._replace(neighbour_gain=game.neighbour_gain * louder.exp())
        power = reach * logs.sigmoid()
        return differentiable.play(scaled, scores.softmax(1), power=power, over_cap=over_cap).value

    torch.manual_seed(0)
    inputs = [torch.randn(shape, dtype=float).requires_grad_() for shape in ((3, 2), (3, 2, 2), ())]
    assert torch.autograd.gradcheck(value, inputs)


def test_a_silent_link_has_the_gradient_of_its_first_watt():
    power = torch.zeros((2, 1), dtype=float, requires_grad=True)
    differentiable.play(links(DOWNLINK), everyone(2), power=power).value.backward()
    np.testing.assert_allclose(power.grad[:, 0], np.array([100, 200]) / np.log(2))


@given(st.integers(0, 2**32), st.sampled_from(["ration", "penalty", "outage"]))
def test_the_differentiable_game_has_the_same_outage(seed, over_cap):
    envs = FemtoVectorEnv(4, "FemtoAged-v0", over_cap=over_cap, power_cap="-15 dBm")
    envs.reset(seed=seed)
    actions = np.random.default_rng(seed).uniform(-0.3, 0.3, envs.action_space.shape)
    payoff = differentiable.play(Games.of(envs.instances), *envs.decode(actions), over_cap)
    *_, info = envs.step(actions)
    for name in ("revenue", "outage", "cost"):
        np.testing.assert_allclose(getattr(payoff, name), info[name], rtol=1e-9)
