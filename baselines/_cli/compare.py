"""`femto compare`."""

import sys
import tempfile
from pathlib import Path
from typing import Annotated

from baselines._catalogue.doubts import kept_for_tests
from baselines._catalogue.policies import record_of
from baselines._cli import matrices, options
from baselines._cli.report import show
from femto_env import Scenario


def compare(
    env: options.Env = "Femto-v0",
    settings: options.Settings = None,
    policy: options.Policies = None,
    defaults: options.Defaults = True,
    episodes: options.Episodes = 20,
    seed: options.Seed = 0,
    reference: options.Reference = None,
    gap: options.Gap = 1e-6,
    time_limit: options.TimeLimit = None,
    against: options.Against = None,
    out: Annotated[
        Path | None,
        options.out_option("A folder for the report; an earlier comparison there is replaced."),
    ] = None,
    variable: matrices.Variable = None,
    rows: matrices.Rows = None,
    noise_power: matrices.Noise = None,
    power_cap: matrices.PowerCap = None,
    stack: matrices.Stack = None,
) -> None:
    """Score policies against the proven optimum, on the same held-out rounds."""
    from baselines._evaluation.held_out import HeldOut, warn_of_training_part
    from baselines._solvers.limits import Limits
    from baselines._studies.results_folder import ResultsFolder, pack_rounds
    from baselines._studies.sweep import Sweep
    from baselines._support.folders import locked

    scenario = matrices.Matrices(variable, rows, noise_power, power_cap, stack).scenario(
        env, settings
    )
    warn_of_training_part(options.settings_of(settings))
    policies = options.policies_from(policy, defaults, [scenario])
    if "test_fraction" not in options.settings_of(settings):
        scenario = _without_training_rounds(scenario, policies)
    episodes = HeldOut(scenario, episodes).episodes
    limits = Limits.of(gap, time_limit)
    study = Sweep(scenario, {}, policies, range(seed, seed + 1), episodes, reference, limits)
    manifest = study.manifest("compare", options.command_line(), against)
    with tempfile.TemporaryDirectory() as scratch, locked(out or Path(scratch)):
        folder = ResultsFolder(out or Path(scratch))
        folder.check_kind("compare")
        earlier = folder.report_files()
        rounds = study.referee(0).play(seed, progress=True)
        # In this order, a kill cannot leave one run's rounds under another's manifest.
        earlier.clear()
        folder.part(0).unlink(missing_ok=True)
        folder.rewrite(manifest)
        folder.write(0, pack_rounds(rounds.assign(point=0)))
        show(folder.path, write=out is not None)


def _without_training_rounds(scenario: Scenario, policies: dict[str, list[str]]) -> Scenario:
    """A stack of matrices is scored whole, unless a policy was trained on it."""
    records = (record_of(run, scenario) for runs in policies.values() for run in runs)
    kept = [fraction for each in records if (fraction := kept_for_tests(each, scenario))]
    if not kept or scenario.test_fraction < 1 or scenario.trace_part == "all":
        return scenario
    last = f"{100 * min(kept):g} %"
    print(f"A policy was trained on these, so only the last {last} are scored.", file=sys.stderr)
    return scenario.replace(test_fraction=min(kept))
