"""One policy through one episode."""

import random
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import numpy as np

from baselines._evaluation.borrowing import wrapped
from baselines._evaluation.players import Player, Predictor
from baselines._evaluation.recording import Columns, Recorder
from baselines._support.progress import timed
from femto_env import FemtoEnv, Scenario
from femto_env._inner import accepted, simulator_of


class PolicyError(RuntimeError):
    """A policy raised an error, or returned something that is no decision."""


@contextmanager
def blamed(name: str, rounds_played: Callable[[], int]) -> Iterator[None]:
    """Say which policy failed, and when."""
    try:
        yield
    except (Exception, SystemExit) as error:
        cause = f"{type(error).__name__}: {error}"
        raise PolicyError(f"policy {name!r} failed in round {rounds_played()}: {cause}") from error


def play_single(
    name: str, player: Player, scenario: Scenario, steps: int, reset: dict[str, Any]
) -> Columns:
    """Play `steps` rounds of the episode that `reset` picks."""
    # Streams apart from the channels', and the same in any order of episodes.
    for_policy, for_wrappers, for_globals = np.random.default_rng(reset["seed"]).spawn(3)
    env = FemtoEnv(scenario, action=player.encoding)
    recorder = Recorder(env, steps, reset, for_wrappers)
    with ExitStack() as stack:
        stack.enter_context(blamed(name, recorder.recording.__len__))
        policy = player.policy
        if player.fresh is not None:
            stack.enter_context(_seeded_globals(int(for_globals.integers(2**32))))
            policy = player.fresh()
        outer = stack.enter_context(wrapped(player.wrappers, recorder))
        if hasattr(policy, "start_episode"):
            policy.start_episode(for_policy)
        observation, _ = outer.reset(seed=int(for_wrappers.integers(2**31)))
        if hasattr(policy, "predict"):
            _play_agent(Predictor(policy), outer, observation, recorder)
        else:
            _play_function(policy, env, recorder)
    return recorder.recording.columns()


def _play_agent(predictor: Predictor, outer: Any, observation: Any, recorder: Recorder) -> None:
    while not recorder.finished:
        action, seconds = timed(predictor.act, observation)
        recorder.seconds += seconds
        observation, _, terminated, truncated, _ = outer.step(action)
        if (terminated or truncated) and not recorder.finished:
            played = len(recorder.recording)
            raise ValueError(f"a wrapper ended the episode early; score with rounds={played}")


def _play_function(policy: Any, env: FemtoEnv, recorder: Recorder) -> None:
    simulator = simulator_of(env)
    while not recorder.finished:
        result, seconds = timed(policy, env.view)
        info = simulator.play(accepted(result, simulator.round.view))[-1]
        recorder.recording.add(info, seconds)


@contextmanager
def _seeded_globals(seed: int) -> Iterator[None]:
    """Seed the global generators of Python, NumPy and PyTorch, and put them back afterwards."""
    generators: list[Any] = [
        (random.getstate, random.setstate, random.seed),
        (np.random.get_state, np.random.set_state, np.random.seed),
    ]
    if torch := sys.modules.get("torch"):
        own = torch.default_generator
        generators.append((own.get_state, own.set_state, own.manual_seed))
    with ExitStack() as stack:
        for get_state, set_state, set_seed in generators:
            stack.callback(set_state, get_state())
            set_seed(seed)
        yield
