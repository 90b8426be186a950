"""Pictures of the network and of the last round."""

import gymnasium
import numpy as np
from matplotlib.figure import Figure

from femto_env import FemtoEnv, Instance
from femto_env._inner import draw_map
from tests.instances import OFFICE, case, started


def test_the_picture_follows_the_round():
    env = started(render_mode="rgb_array")
    before = env.render()
    env.step(env.action_space.sample())
    after = env.render()
    assert after.shape == before.shape == (520, 1000, 3)
    assert (after != before).mean() > 0.02
    env.reset(options={"instance": Instance(**vars(case("paper")))})
    assert (env.render() != before).any()


def test_the_picture_shows_the_floor_and_who_disturbs_whom():
    env = FemtoEnv(OFFICE)
    env.reset(seed=0)
    env.step(np.zeros(env.action_space.shape))
    axes = Figure().subplots()
    draw_map(axes, env)
    assert len(axes.patches) == 6 and np.ptp(axes.get_xlim()) < 80
    assert 0 < len(axes.collections[0].get_segments()) <= 12


def test_the_picture_shows_the_levels():
    env = gymnasium.make("femto_env:FemtoSolar-v0", render_mode="rgb_array")
    env.reset(seed=0)
    strip = env.render()[520:]
    for _ in range(5):
        env.step(np.full(env.action_space.shape, -0.9, np.float32))
    assert (env.render()[520:] != strip).any()
