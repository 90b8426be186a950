"""The price of being local: a team's score against the number of neighbours that it observes."""

from pathlib import Path

import baselines
from baselines._support.files import new_axes, write_figure

OBSERVED, SHIPPED = (0, 1, 2, 5), 5
STEPS = {"FemtoHex-v0": 150_000, "FemtoOfficeAged-v0": 50_000}
CENTRAL = "local-search", "wmmse"


def policies(env_id, folder, femto):
    """Each team is tuned or trained for what it observes. `femto` runs a command."""
    teams = {}
    for count in OBSERVED:
        run = Path(folder, f"{env_id}-team-{count}")
        if count != SHIPPED and not (run / "curve.png").exists():
            options = f"--neighbours={count}", f"--steps={STEPS[env_id]}", f"--out={run}"
            femto("train", f"--env={env_id}", "--algo=team-gradient", *options)
        teams[f"team-gradient {count}"] = (
            "team-gradient" if count == SHIPPED else run / "weights.npz"
        )
        teams[f"team-pricing {count}"] = baselines.Team(
            baselines.load_policy("team-pricing"), count
        )
    return teams | {name: name for name in CENTRAL}


def draw(tables, path):
    """A panel for each id's scores."""
    figure, first = new_axes()
    first.remove()
    figure.set_size_inches(7.5, 3.4)
    panels = figure.subplots(1, len(tables), sharey=True)
    for axes, (env_id, table) in zip(panels, tables.items(), strict=True):
        scores = 100 * table[["share", "share_high"]]
        for name in ("team-gradient", "team-pricing"):
            mean, high = scores.loc[[f"{name} {count}" for count in OBSERVED]].to_numpy().T
            axes.errorbar(OBSERVED, mean, high - mean, marker="o", capsize=2, label=name)
        for name, style in zip(CENTRAL, ("--", ":"), strict=True):
            label = f"central {name}, a round late"
            axes.axhline(scores["share"][name], color="black", linestyle=style, label=label)
        axes.set(title=env_id, xlabel="observed neighbours of each kind", xticks=OBSERVED)
    panels[0].set_ylabel("share of the best known value (%)")
    panels[-1].legend(loc="lower right", fontsize="small")
    write_figure(figure, path)
