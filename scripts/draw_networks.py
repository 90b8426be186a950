"""Draw docs/images/hex.png and pairs.png: the best known decision for a round of each id."""

from pathlib import Path

from PIL import Image

import baselines
import femto_env

for name in ("Hex", "Pairs"):
    env = femto_env.FemtoEnv(f"Femto{name}-v0", render_mode="rgb_array")
    env.reset(seed=3)
    best = baselines.solve(env.instance, "best-known")
    env.step(env.encode(best.assignment, power=best.power))
    path = Path(__file__).parents[1] / f"docs/images/{name.lower()}.png"
    Image.fromarray(env.render()).quantize(64, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
