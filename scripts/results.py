"""Measure the tables of docs/results.md and docs/performance.md, and write them in place.

    python scripts/results.py               # all; a few hours
    python scripts/results.py fair office   # only these tables

Each run's scores are kept in results/tables, and a run that is there is not made again. The
package's own cache starts empty, so that all the times in a table are measured together.
"""

import os
import re
import subprocess
import sys
import tempfile
from functools import partial
from pathlib import Path

import neighbours
import numpy as np
import pandas as pd
import speed
from best_known import rayleigh, shortfalls
from causal import lead as causal_lead
from ceiling import headroom

import baselines
from baselines._report.cells import duration
from baselines._report.figures import styles_of, trade_off_figure
from baselines._support.files import write_figure
from femto_env import InstanceBatch, load_scenario, save_trace

ROOT = Path(__file__).parents[1]
KEPT, TRAINED = ROOT / "results/tables", ROOT / "runs"
LEARNED = ["ppo", "gradient"]
HEURISTICS = ["random", "round-robin", "uniform-price", "best-user", "largest-gain", "local-search"]
PERFECT = ["constant", *HEURISTICS, *LEARNED, "dual"]
LARGE = ["best-user", "largest-gain", *LEARNED, "dual"]
RATES = ["uniform-price", "best-user", "largest-gain", "local-search", "gradient", "dual"]
IMPERFECT = ["best-user", "view-solver", "tuned-solver", "planner", *LEARNED]
STORES = ["myopic", "fraction", "mirror-descent", "shadow-price", "resolve", *LEARNED]
OFFICE = ["best-user", "blind-solver", "largest-gain", "wmmse", "local-search", *LEARNED, "dual"]
LATE_OFFICE = ["wmmse", "local-search", "view-solver", "tuned-solver", "planner", *LEARNED]
LINKS = ["full-power", "random-power", "itlinq", "fplinq", "wmmse", "local-search", *LEARNED]
FAIR = ["full-power", "local-search", "proportional-fair-wmmse", "proportional-fair", "planner"]
PACKETS = ["full-power", "max-weight-wmmse", "max-weight", "urgency", "planner"]
TEAMS = ["team-pricing", "team-ppo", "team-gradient", "wmmse"]
FAIR_TEAMS = [*TEAMS[:3], "proportional-fair-wmmse"]
MATRICES = str(TRAINED / "rayleigh.npz")

# Agents that are not pretrained, with the options of `femto train` that make them.
TRAIN = {
    "ppo, γ = 0": ("gamma-0", "--steps 1200000 --gamma 0"),
    "ppo, stock MLP": ("mlp", "--steps 4000000 --policy mlp"),
    "ppo, raw prices": ("price", "--steps 200000 --set action=price"),
    "gradient, trained on these": ("gradient", "--algo gradient --steps 100000"),
}
SCHEDULED = "FemtoFair-v0", "FemtoDeadline-v0"
"""`femto compare` scores these, since its table ends with the schedule in hindsight."""
BEST = {"reference": "best-known"}
FLOOR = {"cells": 12, "rounds": 1, "reference": "best-known"}
WHOLE_STACK = {"trace_part": "all", "reference": "best-known"}
WIDE = {"cells": 50, "subchannels": 100, "macro_users": 100, "rounds": 1}
# The id, the episodes, the settings, the policies, and the policy to pair with.
RUNS = {
    "Femto-v0": ("Femto-v0", 200, {"rounds": 5}, PERFECT, None),
    "FemtoMixed-v0": ("FemtoMixed-v0", 200, {"rounds": 5}, PERFECT, None),
    "FemtoDense-v0": ("FemtoDense-v0", 200, {"rounds": 2}, PERFECT, None),
    "50×4×100": ("FemtoDense-v0", 30, WIDE, LARGE, None),
    "100×2×10": ("FemtoMixed-v0", 60, {"cells": 100, "rounds": 1}, LARGE, None),
    "Mixed at -5 dBm": ("FemtoMixed-v0", 200, {"power_cap": "-5 dBm", "rounds": 5}, LARGE, None),
    "Mixed, other agents": ("FemtoMixed-v0", 200, {"rounds": 5}, list(TRAIN)[1:3], None),
    "FemtoAged-v0": ("FemtoAged-v0", 1000, {"rounds": 5}, IMPERFECT, "ppo"),
    "FemtoHidden-v0": ("FemtoHidden-v0", 200, {}, IMPERFECT, "ppo"),
    "FemtoUrban-v0": ("FemtoUrban-v0", 1000, {"rounds": 5}, IMPERFECT, "ppo"),
    "FemtoUrban-v1": ("FemtoUrban-v1", 1000, {"rounds": 5}, IMPERFECT, "ppo"),
    "FemtoGuarded-v0": ("FemtoGuarded-v0", 1000, {"rounds": 5}, IMPERFECT[1:], "planner"),
    "FemtoSolar-v0": ("FemtoSolar-v0", 200, {}, STORES, "fraction"),
    "FemtoBudget-v0": ("FemtoBudget-v0", 200, {}, STORES, "fraction"),
    "Solar, other agents": ("FemtoSolar-v0", 200, {}, ["ppo, γ = 0"], None),
    "Budget, other agents": ("FemtoBudget-v0", 200, {}, ["ppo, γ = 0"], None),
    "Mixed, welfare": ("FemtoMixed-v0", 200, {"rounds": 5, "objective": "welfare"}, RATES, None),
    "Dense, welfare": ("FemtoDense-v0", 200, {"rounds": 2, "objective": "welfare"}, RATES, None),
    "Mixed, sum rate": ("FemtoMixed-v0", 200, {"rounds": 5, "objective": "sum-rate"}, RATES, None),
    "FemtoOffice-v0": ("FemtoOffice-v0", 400, {"rounds": 1}, OFFICE, "wmmse"),
    "the whole floor": ("FemtoOffice-v0", 100, FLOOR, OFFICE[:-1], "wmmse"),
    "FemtoOfficeAged-v0": ("FemtoOfficeAged-v0", 300, {"rounds": 2}, LATE_OFFICE, "planner"),
    "FemtoHex-v0": ("FemtoHex-v0", 400, {"rounds": 1, "reference": None}, LINKS, None),
    "FemtoPairs-v0": ("FemtoPairs-v0", 200, {"reference": None}, LINKS, None),
    "FemtoFair-v0": ("FemtoFair-v0", 30, {}, [*FAIR, *LEARNED], "gradient"),
    "FemtoDeadline-v0": ("FemtoDeadline-v0", 30, {}, [*PACKETS, *LEARNED], "gradient"),
    "teams, Hex": ("FemtoHex-v0", 100, BEST, TEAMS, "team-gradient"),
    "teams, 61 hexagons": ("FemtoHex-v0", 12, BEST | {"cells": 61}, TEAMS, "team-gradient"),
    "teams, OfficeAged": ("FemtoOfficeAged-v0", 60, BEST, TEAMS, "team-gradient"),
    "teams, Fair": ("FemtoFair-v0", 30, {}, FAIR_TEAMS, "team-gradient"),
    "20 Hex proofs": ("FemtoHex-v0", 20, {"rounds": 1, "time_limit": 10}, ["best-known"], None),
    "10 Rayleigh links": (
        MATRICES,
        100,
        {},
        ["wmmse", "local-search", "gradient", *list(TRAIN)[3:]],
        None,
    ),
    "50 Rayleigh links": (None, 100, WHOLE_STACK, ["wmmse", "local-search", *LEARNED], None),
}
# The run whose episodes each plays, and the strongest heuristic there.
SEEDS = {
    "seeds, Mixed": ("FemtoMixed-v0", "local-search"),
    "seeds, Solar": ("FemtoSolar-v0", "resolve"),
    "seeds, Office": ("FemtoOffice-v0", "local-search"),
}
OWN, RULES = "objective=scripts/utilities.py:", ["proportional-fair", "marginal-utility"]
EFFICIENCY = [
    "objective=energy-efficiency",
    "objective.circuit_power=1",
    "objective.inefficiency=4",
]
# The id, its settings, the rules with the strongest last, and the steps of `gradient`, if any.
OBJECTIVES = {
    "logarithm": ("FemtoFair-v0", [f"{OWN}logarithm"], RULES, None),
    "saturating": ("FemtoFair-v0", [f"{OWN}saturating"], RULES, None),
    "sigmoid": ("FemtoFair-v0", [f"{OWN}sigmoid"], RULES, 75_000),
    "min-rate": (
        "FemtoFair-v0",
        ["objective=min-rate", "objective.rate=12"],
        [*RULES, "dual-descent"],
        75_000,
    ),
    "max-min": ("FemtoFair-v0", ["objective=max-min"], RULES, 75_000),
    "energy-efficiency": (
        "FemtoHex-v0",
        EFFICIENCY,
        ["wmmse", "local-search", "dinkelbach", "marginal-utility"],
        300_000,
    ),
}
# The id and the episodes.
LOCAL = {"local Hex": ("FemtoHex-v0", 30), "local OfficeAged": ("FemtoOfficeAged-v0", 20)}
# The id, the episodes, and the sampled rounds of each.
CAUSAL = {"causal Solar": ("FemtoSolar-v0", 200, 200), "causal Budget": ("FemtoBudget-v0", 60, 60)}


def femto(*words):
    subprocess.run([sys.executable, "-m", "baselines", *words], check=True)


def policy(name, env_id):
    if name not in TRAIN:
        return name
    folder, options = TRAINED / f"{Path(env_id).stem}-{TRAIN[name][0]}", TRAIN[name][1].split()
    if not (folder / "curve.png").exists():
        femto("train", "--env", env_id, "--seed", "0", *options, "--out", folder)
    return folder / "model.zip"


def over_seeds(run, rival):
    """The pretrained `gradient` is seed 0, and its own command trains seeds 1 and 2."""
    env_id, episodes, settings, *_ = RUNS[run]
    command = baselines.load_policy("gradient", env_id).record["command"]
    folder = TRAINED / f"{env_id}-seeds"
    femto(*re.sub(r" --(seed|out) \S+", "", command).split()[1:], "--seeds=1..2", "--out", folder)
    each = {"seed 0": "gradient", "seed 1": folder / "seed-1", "seed 2": folder / "seed-2"}
    policies = {"all": list(each.values()), **each, rival: rival}
    return baselines.evaluate(
        policies, env_id, episodes, reference="dual", against=rival, **settings
    )


def on_objective(run):
    env_id, settings, rules, steps = OBJECTIVES[run]
    scenario = [f"--env={env_id}", *(f"--set={each}" for each in settings)]
    policies, folder = [f"--policy={name}" for name in rules], TRAINED / f"{run}-scores"
    if steps:
        if not ((trained := TRAINED / run) / "curve.png").exists():
            femto("train", *scenario, "--algo=gradient", f"--steps={steps}", "--out", trained)
        policies.append(f"--policy=gradient={trained}")
    options = "--no-defaults", "--episodes=30", f"--against={rules[-1]}", "--out", folder
    femto("compare", *scenario, *policies, *options)
    return pd.read_csv(folder / "summary.csv", index_col="policy")


def measure(run):
    if run in OBJECTIVES:
        return on_objective(run)
    if run.startswith("bench "):
        return speed.measured(run.removeprefix("bench "))
    if run == "ceiling":
        lead = headroom(load_scenario("FemtoAged-v0"), drops=30)
        return pd.DataFrame([lead], ["lead"], ["difference", "difference_low", "difference_high"])
    if run == "best known":
        return shortfalls()
    if run in CAUSAL:
        columns = [
            f"{name}{end}" for name in ("share", "difference") for end in ("", "_low", "_high")
        ]
        return pd.DataFrame([causal_lead(*CAUSAL[run])], ["best causal"], columns)
    if run in LOCAL:
        policies = neighbours.policies(LOCAL[run][0], TRAINED, femto)
        return baselines.evaluate(policies, *LOCAL[run], report_delay=1, **BEST)
    if run in SEEDS:
        return over_seeds(*SEEDS[run])
    env_id, episodes, settings, names, against = RUNS[run]
    if env_id == MATRICES:
        gains = np.random.default_rng(0).exponential(size=(10_000, 10, 10))
        TRAINED.mkdir(exist_ok=True)
        save_trace(
            InstanceBatch.from_gain_matrix(gains, rows="receivers", noise_power=1, power_cap=1),
            env_id,
        )
    if run in SCHEDULED:
        options = [f"--policy={name}" for name in names] + [f"--against={against}"]
        folder = TRAINED / run
        femto(
            "compare",
            f"--env={env_id}",
            f"--episodes={episodes}",
            "--no-defaults",
            *options,
            "--out",
            folder,
        )
        return pd.read_csv(folder / "summary.csv", index_col="policy")
    policies = {name: policy(name, env_id) for name in names}
    scenario, settings = env_id or rayleigh(200, 50, 1), {"reference": "dual", **settings}
    table = baselines.evaluate(policies, scenario, episodes, against=against, **settings)
    return table.assign(links=load_scenario(scenario).cells)


def scores(run):
    if not (path := KEPT / f"{run}.csv").exists():
        print(f"Measuring {run}", flush=True)
        KEPT.mkdir(parents=True, exist_ok=True)
        measure(run).to_csv(path)
    return pd.read_csv(path, index_col=0)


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
    "plays": lambda row: "powers" if row["as_powers"] else "prices",
    "share": spread,
    "rate of a link": lambda row: f"{row['sum_rate'] / row['links']:.2f}",
    "geometric mean rate": lambda row: f"{row['rate_geomean']:.2f}",
    "5th percentile rate": lambda row: f"{row['rate_p5']:.2f}",
    "bits %": lambda row: f"{100 * row['bits_delivered']:.1f}",
    "whole packets %": lambda row: f"{100 * row['packets_delivered']:.1f}",
    "mean delay": lambda row: f"{row['delay']:.2f}",
    "time": lambda row: duration(row["decision_seconds"]),
    "satisfied %": lambda row: f"{100 * row['satisfied']:.1f}",
    "bit/s/Hz for each watt": lambda row: f"{row['value']:.3f}",
    "lead": lambda row: spread(row, "difference", "+") if row["difference"] else "",
    "outage": lambda row: spread(row, "outage") + " BROKEN" * (not row.get("within_limit", True)),
}


def table(runs, *columns, last=()):
    """A row for each policy. Each run has these `columns`, and the first is titled by the run.

    The `last` columns are those of the first run.
    """
    tables = [scores(run) for run in runs]
    header = [title for run in runs for title in (run.removeprefix("teams, "), *columns[1:])]
    shown = [(each, column) for each in tables for column in columns]
    shown += [(tables[0], column) for column in last]
    rows = [
        [f"`{name}`", *(CELLS[column](each.loc[name]) for each, column in shown)]
        for name in tables[0].index
    ]
    return markdown(["policy", *header, *last], rows)


def against_wmmse():
    own = scores("10 Rayleigh links")
    rows = [
        [
            f"`{name}`",
            f"{row['value']:.3f}",
            f"{100 * row['value'] / own['value']['wmmse']:.1f}",
            spread(row),
        ]
        for name, row in own.iterrows()
    ]
    return markdown(["policy", "sum rate (bit/s/Hz)", "% of WMMSE's", "share of the optimum"], rows)


def best_known():
    rows = []
    for name, row in scores("best known").iterrows():
        short = f"{100 * row['mean']:.3f} %", f"{100 * row['worst']:.3f} %"
        time = duration(row["decision_seconds"])
        rows.append([name, str(row["rounds"]), row["against"], *short, time])
    return markdown(["networks", "rounds", "against", "mean shortfall", "worst", "time"], rows)


def seeds():
    names, rows = ["seed 0", "seed 1", "seed 2"], []
    for run, (env_id, rival) in SEEDS.items():
        own = scores(run)
        each = [spread(own.loc[name]).split()[0] for name in names]
        lead = f"{spread(own.loc['all'], 'difference', '+')} over `{rival}`"
        rows.append([f"`{env_id}`", *each, spread(own.loc["all"]), lead])
    return markdown(["id", *names, "all three", "their lead"], rows)


def ceiling():
    lead, planner = scores("ceiling").iloc[0], scores("FemtoAged-v0").loc["planner"]
    cells = [spread(planner), spread(lead, "difference", "+")]
    cells.append(f"{100 * (planner['share_high'] + lead['difference_high']):.1f}")
    return markdown(["`planner`", "the bound's lead over it", "no policy is above"], [cells])


def office():
    own = scores("FemtoOffice-v0")
    figure = trade_off_figure(own, styles_of(own.index, ["dual"]), {"share": "optimum"})
    write_figure(figure, ROOT / "docs/images/office-time.png")
    return table(["FemtoOffice-v0"], "share", "lead", "time")


def local():
    tables = {env_id: scores(run) for run, (env_id, _) in LOCAL.items()}
    neighbours.draw(tables, ROOT / "docs/images/neighbours.png")
    return ""


def hex_proofs():
    row = scores("20 Hex proofs").iloc[0]
    shares = [f"{100 * row[name]:.0f} %" for name in ("share", "worst_share")]
    return markdown(["on average", "at worst"], [shares])


def speeds(name):
    rows = [speed.cells(scores(f"bench {group}"), *rest) for group, *rest in speed.ROWS[name]]
    return markdown(["work", "takes", "compared with", "the work is"], rows)


# By reference, the tables of the page that the summary draws on, each with its ids.
SUMMARY = {
    "the optimum": {
        "perfect": ["Femto-v0", "FemtoMixed-v0", "FemtoDense-v0"],
        "office": ["FemtoOffice-v0"],
    },
    "the optimum with true CSI": {
        "imperfect": ["FemtoAged-v0", "FemtoHidden-v0", "FemtoUrban-v0", "FemtoUrban-v1"],
        "guarded": ["FemtoGuarded-v0"],
        "late-office": ["FemtoOfficeAged-v0"],
    },
    "the optimum in hindsight": {"stores": ["FemtoSolar-v0", "FemtoBudget-v0"]},
    "the best known value": {"links": ["FemtoHex-v0", "FemtoPairs-v0"]},
    "a bound in hindsight": {"fair": ["FemtoFair-v0"], "deadline": ["FemtoDeadline-v0"]},
}


def summary():
    """It reads the page's own tables, so it measures nothing."""
    page, rows = (ROOT / "docs/results.md").read_text(), []
    for reference, tables in SUMMARY.items():
        for name, ids in tables.items():
            lines = re.search(marked(name), page)[2].splitlines()
            header, _, *body = (line[2:-2].split(" | ") for line in lines)
            for env_id in ids:
                shares = {row[0].strip("`"): row[header.index(env_id)].split()[0] for row in body}
                rules = [each for each in shares if each not in (*LEARNED, "dual", "hindsight")]
                best = (max(each, key=lambda n: float(shares[n])) for each in (rules, LEARNED))
                cells = [cell for each in best for cell in (f"`{each}`", shares[each])]
                rows.append([f"`{env_id}`", reference, *cells])
    return markdown(["id", "reference", "best baseline", "%", "best learned policy", "%"], rows)


def marked(name):
    return rf"(<!-- table: {name} -->\n\n)((?:\|.*\n)*)"


UNCERTAIN = ["FemtoAged-v0", "FemtoHidden-v0", "FemtoUrban-v0", "FemtoUrban-v1"]
TABLES = {
    "perfect": lambda: table(list(RUNS)[:3], "share", "time"),
    "large": lambda: table(list(RUNS)[3:6], "share", "time"),
    "others": lambda: table(["Mixed, other agents"], "share"),
    "imperfect": lambda: table(UNCERTAIN, "share", "lead", last=("outage", "time")),
    "ceiling": ceiling,
    "guarded": lambda: table(["FemtoGuarded-v0"], "share", "outage", "lead", "time"),
    "stores": lambda: table(["FemtoSolar-v0", "FemtoBudget-v0"], "share", "lead", last=("time",)),
    "short-sighted": lambda: table(["Solar, other agents", "Budget, other agents"], "share"),
    "causal": lambda: table(list(CAUSAL), "share", "lead"),
    "rates": lambda: table(["Mixed, welfare", "Dense, welfare", "Mixed, sum rate"], "share"),
    "office": office,
    "floor": lambda: table(["the whole floor"], "share", "lead", "time"),
    "late-office": lambda: table(["FemtoOfficeAged-v0"], "share", "plays", "lead", "time"),
    "links": lambda: table(["FemtoHex-v0", "FemtoPairs-v0"], "share", "rate of a link", "time"),
    "fair": lambda: table(
        SCHEDULED[:1], "share", "lead", "geometric mean rate", "5th percentile rate", "time"
    ),
    "deadline": lambda: table(
        SCHEDULED[1:], "share", "lead", "bits %", "whole packets %", "mean delay", "time"
    ),
    "teams": lambda: table(
        ["teams, Hex", "teams, 61 hexagons", "teams, OfficeAged"], "share", "lead"
    ),
    "fair-teams": lambda: table(["teams, Fair"], "share", "lead"),
    "rayleigh": against_wmmse,
    "fifty": lambda: table(["50 Rayleigh links"], "share"),
    "utilities": lambda: table(["logarithm", "saturating"], "share", "lead"),
    "sigmoid": lambda: table(["sigmoid"], "share", "lead"),
    "min-rate": lambda: table(["min-rate"], "share", "lead", "satisfied %"),
    "max-min": lambda: table(["max-min"], "share", "lead"),
    "efficiency": lambda: table(["energy-efficiency"], "share", "lead", "bit/s/Hz for each watt"),
    "best-known": best_known,
    "seeds": seeds,
    "local": local,
    "hex-proofs": hex_proofs,
    **{name: partial(speeds, name) for name in speed.ROWS},
    "summary": summary,
}


def main(wanted):
    if unknown := set(wanted) - TABLES.keys():
        sys.exit(f"There is no table {unknown.pop()}. Choose from {', '.join(TABLES)}.")
    for name in wanted or TABLES:
        text = TABLES[name]()
        for page in (ROOT / "docs/results.md", ROOT / "docs/performance.md"):
            page.write_text(re.sub(marked(name), rf"\g<1>{text}", page.read_text()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as os.environ["FEMTO_CACHE_DIR"]:
        main(sys.argv[1:])
