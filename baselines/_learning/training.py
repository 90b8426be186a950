"""A training run in stages. Each stage reseeds itself, so a resumed run equals an unbroken one."""

import hashlib
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import torch
from matplotlib.ticker import EngFormatter
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import set_random_seed
from torch.utils.tensorboard import SummaryWriter

from baselines._evaluation.seeds import episode_seed
from baselines._evaluation.validation import Validation, for_learning
from baselines._learning.archives import save_archive
from baselines._learning.network import Design
from baselines._learning.recipes import ALGORITHMS, RECIPES, STAGE_STEPS, new_model
from baselines._learning.twins import COPIES, Twins
from baselines._learning.weights import load_network, save_weights
from baselines._support.files import new_axes, write_csv, write_figure
from baselines._support.progress import progress_bar
from baselines._support.provenance import claim_folder, versions
from femto_env import Scenario
from femto_env._inner import plain_settings, whole_number

FORMAT = 1
# Keeps the search alive on prices that matter little, which would else drown in the others' noise.
_ENTROPY = 0.008
_BATCH_LINKS = {"shared": 2**16, "mlp": 2**20}


class Plan(NamedTuple):
    """Everything that decides the result of a run."""

    scenario: Scenario
    algorithm: str
    policy: str
    steps: int
    seed: int
    start_from: Path | None

    def check(self) -> None:
        """Refuse a plan that cannot run, before anything is written."""
        whole_number("steps", self.steps)
        episode_seed("train", self.seed, 0)
        design = Design.of(self.scenario)
        if self.start_from is not None:
            if self.policy != "shared":
                raise ValueError("only the shared policy can start from a weights file")
            if load_network(self.start_from, self.scenario)[0].design != design:
                raise ValueError(f"{self.start_from} was trained with another action encoding")

    @property
    def drops(self) -> int:
        """Networks played at once: fewer when they are large, or the run is short."""
        by_size = _BATCH_LINKS[self.policy] // math.prod(self.scenario.shape) // COPIES
        by_length = self.steps // (8 * STAGE_STEPS * COPIES)
        # An imperfect view makes the rewards noisier, which larger batches make up for.
        most = RECIPES[self.algorithm, self.policy].drops * (1 + self.scenario.imperfect)
        return max(1, min(most, by_size, by_length))

    @property
    def stages(self) -> int:
        """How many validations follow the first."""
        return math.ceil(self.steps / (self.drops * COPIES * STAGE_STEPS))


def train(plan: Plan, out: Path, command: str, say: Callable[[str], None]) -> pd.DataFrame:
    """Train into the folder `out`, or go on from its checkpoint. Returns the log."""
    plan.check()
    start = plan.start_from and hashlib.sha256(plan.start_from.read_bytes()).hexdigest()
    settings = {**plan._asdict(), "scenario": plain_settings(plan.scenario), "start_from": start}
    record = {"format": FORMAT, "command": command, "settings": settings, "versions": versions()}
    claim_folder(out / "run.json", record)

    # More threads are no faster on a network this small, and would change the rounding.
    torch.set_num_threads(1)
    env = Twins(for_learning(plan.scenario, "train"), plan.drops)
    model = _model(plan, env, out / "checkpoint.zip")
    log: list[dict[str, float]] = model.validation_log
    if log:
        say(f"Resuming after {model.num_timesteps:,} steps.")
    validation = Validation(plan.scenario, min(4000, max(200, plan.steps // 50)))
    board = SummaryWriter(out / "tensorboard", purge_step=model.num_timesteps + bool(log))
    with board, progress_bar("Training", plan.stages + 1) as advance:
        advance(len(log))
        for stage in range(len(log), plan.stages + 1):
            began = time.perf_counter()
            if stage:
                _run_stage(plan, model, env, stage)
            share = validation.share(lambda _, seen: model.predict(seen, deterministic=True)[0])
            best = all(share > row["share"] for row in log)
            seconds = time.perf_counter() - began + (log[-1]["seconds"] if log else 0)
            log.append({"steps": model.num_timesteps, "share": share, "seconds": seconds})
            if best:
                save_archive(model, out / "model.zip")
                if plan.policy == "shared":
                    save_weights(model.policy.network, record | log[-1], out / "weights.npz")
            board.add_scalar("validation/share", share, model.num_timesteps)
            board.flush()
            write_csv(pd.DataFrame(log), out / "progress.csv")
            save_archive(model, out / "checkpoint.zip")
            advance(1)
    table = pd.DataFrame(log)
    _draw_curve(table, out / "curve.png")
    return table


def _model(plan: Plan, env: Twins, checkpoint: Path) -> Any:
    model: Any
    if checkpoint.exists():
        try:
            model = ALGORITHMS[plan.algorithm].load(checkpoint, env, device="cpu")
        except ValueError:
            raise ValueError(f"{checkpoint} is damaged; delete it to start the run again") from None
    else:
        _seed_stage(plan, env, 0)
        model = new_model(plan.algorithm, plan.policy, plan.scenario, env)
        model.validation_log = []
        if plan.start_from is not None:
            network, _ = load_network(plan.start_from, plan.scenario)
            model.policy.network.load_state_dict(network.state_dict())
    model.set_logger(Logger(None, []))
    return model


def _seed_stage(plan: Plan, env: Twins, stage: int) -> None:
    env.next_seed = episode_seed("train", plan.seed, stage)
    set_random_seed(int(np.random.SeedSequence([env.next_seed, 1]).generate_state(1)[0]))


def _run_stage(plan: Plan, model: Any, env: Twins, stage: int) -> None:
    _seed_stage(plan, env, stage)
    decay = (1 + math.cos(math.pi * (stage - 1) / plan.stages)) / 2
    model.learning_rate = RECIPES[plan.algorithm, plan.policy].learning_rate * decay
    model._setup_lr_schedule()  # noqa: SLF001
    if plan.scenario.imperfect and plan.policy == "shared" and plan.algorithm != "sac":
        model.ent_coef = _ENTROPY * decay
    if plan.algorithm == "sac":
        model.replay_buffer.reset()
    model.set_env(env, force_reset=True)
    model.learn(STAGE_STEPS * env.num_envs, reset_num_timesteps=False, log_interval=None)


def _draw_curve(log: pd.DataFrame, path: Path) -> None:
    figure, axes = new_axes()
    axes.plot(log["steps"], 100 * log["share"], ".-")
    axes.xaxis.set_major_formatter(EngFormatter())
    axes.axhline(100, color="black", linewidth=0.8)
    axes.set(xlabel="training steps", ylabel="share of the optimum on validation (%)")
    write_figure(figure, path)
