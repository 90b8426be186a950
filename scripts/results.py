"""Measure every table of docs/results.md, and the README's, and write them in place.

    python scripts/results.py          # all; about an hour on one core
    python scripts/results.py Solar    # only the runs whose names hold this text

Each run's scores are kept in results/tables, and a run that is there is not made again.
"""

import re
import subprocess
import sys
from pathlib import Path

import pandas as pd

import baselines
from baselines._report.cells import duration
from baselines._studies.ceiling import headroom
from femto_env import load_scenario

ROOT = Path(__file__).parents[1]
KEPT, TRAINED = ROOT / "results/tables", ROOT / "runs"
LEARNED = ["ppo", "gradient"]
HEURISTICS = ["random", "round-robin", "uniform-price", "best-user", "largest-gain", "local-search"]
PERFECT = ["constant", *HEURISTICS, *LEARNED, "dual"]
LARGE = ["best-user", "largest-gain", *LEARNED, "dual"]
IMPERFECT = ["best-user", "view-solver", "tuned-solver", "planner", *LEARNED]
STORES = ["myopic", "fraction", "mirror-descent", "shadow-price", "resolve", *LEARNED, "ppo, γ = 0"]

# Agents that are not shipped, with the options of `femto train` that make them.
TRAIN = {
    "ppo, γ = 0": ("gamma-0", "--steps 1200000 --gamma 0"),
    "ppo, stock MLP": ("mlp", "--steps 4000000 --policy mlp"),
    "ppo, raw prices": ("price", "--steps 200000 --set action=price"),
}
WIDE = {"cells": 50, "subchannels": 100, "macro_users": 100, "rounds": 1}
# The id, the episodes, the settings, the policies, and the policy to pair with.
RUNS = {
    "Femto-v0": ("Femto-v0", 200, {"rounds": 5}, PERFECT, None),
    "FemtoMixed-v0": ("FemtoMixed-v0", 200, {"rounds": 5}, PERFECT, None),
    "FemtoDense-v0": ("FemtoDense-v0", 200, {"rounds": 2}, PERFECT, None),
    "50×4×100": ("FemtoDense-v0", 30, WIDE, LARGE, None),
    "100×2×10": ("FemtoMixed-v0", 60, {"cells": 100, "rounds": 1}, LARGE, None),
    "Mixed at -5 dBm": ("FemtoMixed-v0", 200, {"power_cap": "-5 dBm", "rounds": 5}, LARGE, None),
    "Mixed, other agents": ("FemtoMixed-v0", 200, {"rounds": 5}, list(TRAIN)[1:], None),
    "FemtoAged-v0": ("FemtoAged-v0", 1000, {"rounds": 5}, IMPERFECT, "ppo"),
    "FemtoHidden-v0": ("FemtoHidden-v0", 200, {}, IMPERFECT, "ppo"),
    "FemtoUrban-v0": ("FemtoUrban-v0", 1000, {"rounds": 5}, IMPERFECT, "ppo"),
    "FemtoUrban-v1": ("FemtoUrban-v1", 1000, {"rounds": 5}, IMPERFECT, "ppo"),
    "FemtoGuarded-v0": ("FemtoGuarded-v0", 1000, {"rounds": 5}, IMPERFECT[1:], "planner"),
    "FemtoSolar-v0": ("FemtoSolar-v0", 200, {}, STORES, "fraction"),
    "FemtoBudget-v0": ("FemtoBudget-v0", 200, {}, STORES, "fraction"),
}
USES = {
    "Femto-v0": "reproduce the paper",
    "FemtoMixed-v0": "test a method where the assignment matters",
    "FemtoDense-v0": "do so on a larger network",
    "FemtoAged-v0": "decide on late channel reports",
    "FemtoGuarded-v0": "do safe RL: keep outage within 1 %",
    "FemtoHidden-v0": "infer what users would pay",
    "FemtoUrban-v1": "use 3GPP channels, late and noisy",
    "FemtoUrban-v0": "compare with work on it; its walls are too thin",
    "FemtoSolar-v0": "plan ahead with batteries",
    "FemtoBudget-v0": "plan ahead with interference budgets",
}


def policy(name, env_id):
    if name not in TRAIN:
        return name
    folder, options = TRAINED / f"{env_id}-{TRAIN[name][0]}", TRAIN[name][1].split()
    if not (folder / "curve.png").exists():
        command = ["baselines", "train", "--env", env_id, "--seed", "0", *options, "--out", folder]
        subprocess.run([sys.executable, "-m", *command], check=True)
    return folder / "model.zip"


def measure(run):
    if run == "ceiling":
        lead = headroom(load_scenario("FemtoAged-v0"), drops=30)
        return pd.DataFrame([lead], ["lead"], ["difference", "difference_low", "difference_high"])
    env_id, episodes, settings, names, against = RUNS[run]
    policies = {name: policy(name, env_id) for name in names}
    return baselines.evaluate(
        policies, env_id, episodes, reference="dual", against=against, **settings
    )


def scores(run):
    return pd.read_csv(KEPT / f"{run}.csv", index_col=0)


def spread(row, column="share", sign=""):
    mean, half = 100 * row[column], 100 * (row[f"{column}_high"] - row[column])
    digits = 3 if column == "share" and mean > 99.9 else 2
    return (
        ""
        if pd.isna(mean)
        else f"{mean:{sign}.{digits}f}" + f" ± {half:.{digits}f}" * bool(half >= 5e-4)
    )


def markdown(header, rows):
    return "".join(f"| {' | '.join(cells)} |\n" for cells in [header, ["---"] * len(header), *rows])


CELLS = {
    "share": spread,
    "time": lambda row: duration(row["decision_seconds"]),
    "lead": lambda row: spread(row, "difference", "+") if row["difference"] else "",
    "outage": lambda row: spread(row, "outage") + " BROKEN" * (not row.get("within_limit", True)),
}


def table(runs, *columns):
    """A row for each policy. Each run has these `columns`, and the first is titled by the run."""
    tables = [scores(run) for run in runs]
    header = [title for run in runs for title in (run, *columns[1:])]
    rows = [
        [f"`{name}`", *(CELLS[column](each.loc[name]) for each in tables for column in columns)]
        for name in tables[0].index
    ]
    return markdown(["policy", *header], rows)


def ceiling():
    lead, planner = scores("ceiling").iloc[0], scores("FemtoAged-v0").loc["planner"]
    cells = [spread(planner), spread(lead, "difference", "+")]
    cells.append(f"{100 * (planner['share_high'] + lead['difference_high']):.1f}")
    return markdown(["`planner`", "the bound's lead over it", "no policy is above"], [cells])


def which_id():
    rows = []
    for env_id, use in USES.items():
        own = scores(env_id)
        shares = own["share"][own["within_limit"]] if "within_limit" in own else own["share"]
        # The exact solver wins its ties.
        groups = shares[LEARNED], shares[::-1].drop([*LEARNED, *TRAIN], errors="ignore").round(5)
        digits = [3 if 0.99995 <= each.max() < 1 else 2 for each in groups]
        best = [
            f"{100 * g.max():.{d}f} % `{g.idxmax()}`" for g, d in zip(groups, digits, strict=True)
        ]
        rows.append([f"`{env_id}`", use, *best, own["reference"].iloc[0]])
    return markdown(["id", "use it to", "best learned", "best unlearned", "share of the"], rows)


def training():
    rows = []
    for path in sorted(ROOT.glob("baselines/_learning/shipped/*/*.npz")):
        env_id = path.stem.replace("perfect-view", "FemtoMixed-v0")
        record = baselines.load_policy(path, env_id).record
        start = re.search(r"--start-from (\S+)", record["command"])
        cells = f"{record['settings']['steps']:,}", f"{record['seconds'] / 60:.0f}"
        rows.append([f"`{path.parent.name}`", path.stem, *cells, f"`{start[1]}`" if start else ""])
    return markdown(["algorithm", "for", "steps", "minutes", "started from"], rows)


UNCERTAIN = ["FemtoAged-v0", "FemtoHidden-v0", "FemtoUrban-v0", "FemtoUrban-v1"]
TABLES = {
    "which-id": which_id,
    "perfect": lambda: table(list(RUNS)[:3], "share", "time"),
    "large": lambda: table(list(RUNS)[3:6], "share", "time"),
    "others": lambda: table(["Mixed, other agents"], "share", "time"),
    "imperfect": lambda: table(UNCERTAIN, "share", "time"),
    "leads": lambda: table(UNCERTAIN, "lead", "outage"),
    "ceiling": ceiling,
    "guarded": lambda: table(["FemtoGuarded-v0"], "share", "outage", "lead", "time"),
    "stores": lambda: table(["FemtoSolar-v0", "FemtoBudget-v0"], "share", "lead", "time"),
    "training": training,
}


def main(wanted):
    KEPT.mkdir(parents=True, exist_ok=True)
    paths = {run: KEPT / f"{run}.csv" for run in [*RUNS, "ceiling"]}
    for run, path in paths.items():
        if not path.exists() and any(text in run for text in wanted or [""]):
            print(run, flush=True)
            measure(run).to_csv(path)
    if not all(map(Path.exists, paths.values())):
        return print("The pages are written once every run is there.")
    for page in (ROOT / "README.md", ROOT / "docs/results.md"):
        marked = r"(<!-- table: (\S+) -->\n\n)(?:\|.*\n)*"
        page.write_text(re.sub(marked, lambda mark: mark[1] + TABLES[mark[2]](), page.read_text()))


if __name__ == "__main__":
    main(sys.argv[1:])
