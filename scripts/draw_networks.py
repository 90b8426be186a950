"""Draw the still pictures of networks in docs/images: a good decision in each id."""

from pathlib import Path

from PIL import Image

import baselines
import femto_env


def save(env, name):
    path = Path(__file__).parents[1] / f"docs/images/{name}.png"
    Image.fromarray(env.render()).quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


for name, short_id, method in [
    ("round", "Mixed", "dual"),
    ("office", "Office", "dual"),
    ("hex", "Hex", "best-known"),
    ("pairs", "Pairs", "best-known"),
]:
    env = femto_env.FemtoEnv(f"Femto{short_id}-v0", render_mode="rgb_array")
    env.reset(seed=3)
    best = baselines.solve(env.instance, method)
    env.step(env.encode(best.assignment, power=best.power))
    save(env, name)

env = femto_env.FemtoEnv("FemtoDeadline-v0", render_mode="rgb_array")
env.reset(seed=3)
policy = baselines.load_policy("urgency", env)
for _ in range(40):
    env.step(env.encode(policy(env.view)))
save(env, "deadline")
