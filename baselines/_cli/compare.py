"""`femto compare`."""

from pathlib import Path
from typing import Annotated

from typer import Option

from baselines._cli import options
from baselines._heuristics import HEURISTICS


def compare(
    env: options.Env = "Femto-v0",
    settings: options.Settings = None,
    policy: options.Policies = None,
    defaults: options.Defaults = True,
    episodes: options.Episodes = 20,
    seed: options.Seed = 0,
    reference: options.Reference = "oa",
    out: Annotated[Path | None, Option(help="A folder for the CSV files and the plot.")] = None,
) -> None:
    """Score policies against the proven optimum, on the same held-out rounds."""
    from baselines._evaluation.episodes import play_episodes
    from baselines._evaluation.summary import summarise
    from baselines._report.cells import score_cells
    from baselines._report.figures import shares_figure
    from baselines._report.files import write_csv, write_figure
    from baselines._report.terminal import print_table

    scenario = options.scenario_from(env, settings)
    policies = {name: name for name in [*(HEURISTICS if defaults else ()), *(policy or ())]}
    if out is not None:
        out.mkdir(parents=True, exist_ok=True)
    rounds = play_episodes(
        policies, scenario, episodes, seed, reference, progress=True, with_reference=True
    )
    table = summarise(rounds)
    print_table(*score_cells(table))
    if out is not None:
        write_csv(table.reset_index(), out / "summary.csv")
        write_csv(rounds, out / "rounds.csv")
        write_figure(shares_figure(table), out / "shares.png")
