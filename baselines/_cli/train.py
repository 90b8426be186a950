"""`femto train`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines._catalogue.policies import weights_path
from baselines._cli import options
from baselines._support.extras import require


def train(
    env: options.Env = "Femto-v0",
    settings: options.Settings = None,
    algorithm: Annotated[str, Option("--algo", help="ppo, a2c or sac.")] = "ppo",
    policy: Annotated[str, Option(help="shared, or mlp for the stock network.")] = "shared",
    steps: Annotated[
        int | None, Option(help="Rounds to learn from. The default takes a minute or two.")
    ] = None,
    seed: Annotated[int, Option(help="The same seed gives the same weights.")] = 0,
    start_from: Annotated[
        str | None, Option(help="Weights to go on from: a weights.npz, or ppo@ID.")
    ] = None,
    out: Annotated[Path, options.out_option("The run's folder. A rerun resumes.")] = Path(
        "runs/agent"
    ),
) -> None:
    """Train a Stable-Baselines3 agent that compare can score."""
    require("rl")
    from baselines._learning import training
    from baselines._learning.recipes import recipe_for

    recipe = recipe_for(algorithm, policy)
    steps = recipe.steps if steps is None else steps
    scenario = options.scenario_from(env, settings)
    weights = None if start_from is None else weights_path(start_from, scenario)
    plan = training.Plan(scenario, algorithm, policy, steps, seed, weights)
    with options.resumable():
        log = training.train(plan, out, options.command_line(), print)
    print(f"Best share of the optimum on validation rounds: {100 * log['share'].max():.2f} %")
    chosen = options.scenario_words(env, settings)
    print(
        "Score it:", options.command_line(["compare", *chosen, "--policy", str(out / "model.zip")])
    )
