"""Reduces the results of rounds to a table of scores with confidence intervals."""

from collections import Counter
from collections.abc import Collection, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from baselines._evaluation.intervals import Interval, interval, percentile_interval
from baselines._evaluation.metrics import DIFFERENCE
from baselines._evaluation.reference_info import NONE, ReferenceInfo
from baselines._evaluation.reference_values import share_of
from baselines._evaluation.service import geometric_mean, packet_scores
from femto_env._inner import Floats

_MEANS = "revenue", "value", "optimum", "violations", "unconverged", "sum_rate", "fairness"
_LOW_RATE = 0.05
_OF_PACKETS = {name: (name, "sum") for name in ("arrived", "packets_arrived")}
_OF_PACKETS["delays"] = "delays", "first"
_UNKNOWN = np.nan, np.nan, np.nan
_MOST_REMARKS = 3
Groups = Mapping[Any, pd.DataFrame]
"""Each policy's rows of `by_episode`, by the policy's name."""


def by_episode(
    rounds: pd.DataFrame, metrics: Collection[str] = (), per_round: bool = True
) -> pd.DataFrame:
    """A row for each policy, run and episode. Episodes are independent, and their rounds are not.

    The column `rounds` is an episode's weight in all means. If values are not `per_round`, they
    belong to whole episodes, and all episodes have the same weight.
    """
    usual = {"run": 0, "user_rates": None, "mean_power": np.nan}
    absent = {name: each for name, each in usual.items() if name not in rounds}
    grouped = rounds.assign(**absent).groupby(["policy", "run", "seed", "episode"], sort=False)
    over_rounds = "mean" if per_round else "sum"
    episodes = grouped.agg(
        rounds=("revenue", "size"),
        revenue=("revenue", "mean"),
        value=("value", over_rounds),
        optimum=("optimum", over_rounds),
        share=("share", "mean"),
        share_of_best=("share_of_best", "mean"),
        as_powers=("as_powers", "mean"),
        worst_share=("share", "min"),
        violations=("violation", "mean"),
        unconverged=("unconverged", "mean"),
        sum_rate=("sum_rate", "mean"),
        fairness=("fairness", "mean"),
        decision_seconds=("seconds", "median"),
        gap=("gap", "max"),
        user_rates=("user_rates", "first"),
        **({"outage": ("outage", "mean")} if "outage" in rounds else {}),
        **({"local": ("local", "first")} if "local" in rounds else {}),
        **(_OF_PACKETS if "delays" in rounds else {}),
        **({"remark": ("remark", "first")} if "remark" in rounds else {}),
    )
    means = grouped[["mean_power", *metrics]].mean()
    episodes = pd.concat([episodes, means], axis=1).reset_index()
    return episodes if per_round else episodes.assign(rounds=1)


def summarise_episodes(
    episodes: pd.DataFrame,
    against: str | None = None,
    limit: float | None = None,
    metrics: Collection[str] = (),
    unsolved: str | None = None,
) -> pd.DataFrame:
    """A row of scores for each policy, from the rows of `by_episode`.

    A policy whose outage is over the `limit` solves an easier problem, so it gets no difference. If
    nothing was solved, `unsolved` is the reference: "none", or the name of a policy.
    """
    if np.isinf(episodes["gap"]).any():
        # All shares in a table have one kind of reference, even if some episodes have a bound.
        best = episodes["share_of_best"]
        episodes = episodes.assign(share=best, worst_share=best)
    groups = dict(iter(episodes.groupby("policy", sort=False)))
    rows = {}
    for name, group in groups.items():
        row = rows[name] = _scores(group)
        if unsolved not in (None, NONE):
            row |= _named("share", _ratio(groups, name, None, unsolved))
        if against is not None and unsolved in (None, NONE):
            score = "share" if unsolved is None else "value"
            row |= _named("difference", _paired(groups, name, against, score))
        elif against is not None:
            row |= _named("difference", _ratio(groups, name, against, unsolved))
        if "outage" in group and group["outage"].notna().all():
            outage, low, high = _interval(group, "outage")
            row |= _named("outage", (outage, np.maximum(low, 0.0), high))
        if limit is not None:
            row["within_limit"] = row["outage"] <= limit
            if against is not None and not row["within_limit"]:
                row |= _named("difference", _UNKNOWN)
        for score in ("revenue", "value", "sum_rate", "fairness"):
            row |= _named(score, _interval(group, score))
        row |= _named("rate_p5", _low_rate(group)) | {"seeds": group["run"].nunique()}
        row |= _newer_scores(group) | _measures(group, metrics)
        for metric in metrics if against is not None else ():
            fair = row.get("within_limit", True)
            paired = _paired(groups, name, against, metric) if fair else _UNKNOWN
            row |= _named(metric + DIFFERENCE, paired)
    table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
    return without_unsolved(table, unsolved)


def without_unsolved(table: pd.DataFrame, unsolved: str | None) -> pd.DataFrame:
    """Drop the columns that need a solver, and for the reference "none" also the shares."""
    if unsolved is None:
        return table
    scores = "optimum", "worst_share", "gap", "share_of_best", *["share"] * (unsolved == NONE)
    return table.drop(columns=[c for s in scores for c in _named(s, _UNKNOWN)], errors="ignore")


def labelled(table: pd.DataFrame, **labels: Any) -> pd.DataFrame:
    """Add columns of text. They go before `mean_power`, where earlier releases had them."""
    table = table.copy()
    for at, (name, text) in enumerate(labels.items(), list(table).index("mean_power")):
        table.insert(at, name, text)
    return table


def cautions(episodes: pd.DataFrame, info: ReferenceInfo, metrics: Collection[str]) -> list[str]:
    """The warnings that a reader of these episodes' scores needs, each as one sentence."""
    each, said = episodes.drop_duplicates(["seed", "episode"]), list[str]()

    def among(count: int) -> str:
        return f"in {count:,} of {len(each):,} episode{'s' * (len(each) > 1)}"

    def lacking(columns: list[str]) -> int:
        rows = episodes[episodes[columns].isna().any(axis=1)]
        return len(rows.drop_duplicates(["seed", "episode"]))

    if "packets_arrived" in each and each["arrived"].any() and not each["packets_arrived"].any():
        said.append(
            "the arrivals are not whole packets, so packets_delivered and the delays are NaN; if "
            "your packets have one size, set packet_size to it"
        )
    if "remark" in each:
        counts = Counter(text for text in each["remark"].dropna() if text)
        common = counts.most_common(_MOST_REMARKS)
        said += filter(None, ["; ".join(f"{text} ({among(count)})" for text, count in common)])
    # Earlier releases kept no best known value, but all their values were means over rounds.
    shares = ["share"] if info.per_round else ["share", "share_of_best"]
    if info.solved and (count := lacking(shares)):
        said.append(
            f"the reference is not positive {among(count)}, so a share of it means nothing and is "
            'NaN; compare the column value, or use the reference "none" to get its paired '
            "differences"
        )
    if not info.solved and info.name != NONE:
        own = episodes[episodes["policy"] == info.name]
        if not np.average(own["value"], weights=own["rounds"]) > 0:
            said.append(
                f"the mean value of {info.name} is not positive, so a ratio to it means "
                "nothing; compare the column value"
            )
    for name in metrics:
        if count := lacking([name]):
            said.append(f"the metric {name!r} is not finite {among(count)}, so its mean is NaN")
    return said


def _paired(groups: Groups, name: Any, against: Any, score: str) -> Interval:
    own, rounds = _crossed(groups[name], score), _crossed(groups[name], "rounds")[0]
    if name == against:
        return interval(0 * own, rounds)
    return interval(own, rounds, _crossed(groups[against], score))


def _ratio(groups: Groups, name: Any, against: Any, row: Any) -> Interval:
    """The interval of (`name` - `against`) / `row`, in mean values, by the delta method."""
    rounds = _crossed(groups[row], "rounds")[0]
    values = {each: _crossed(groups[each], "value") for each in {name, against, row} - {None}}
    means = {each: np.average(own.mean(0), weights=rounds) for each, own in values.items()}
    ratios = {each: float(share_of(mean, means[row])) for each, mean in means.items()}
    ratio = ratios[name] - ratios.get(against, 0.0)
    if not means[row] > 0:
        return ratio, np.nan, np.nan
    # A policy that appears twice is still one sample.
    factors = dict.fromkeys((name, against, row), 0.0)
    for each, factor in ((name, 1.0), (against, -1.0), (row, -ratio)):
        factors[each] += factor
    first, *rest = (factors[n] * values[n] / means[row] for n in factors if n is not None)
    mean, _, high = interval(first, rounds, *(-each for each in rest))
    return ratio, ratio - (high - mean), ratio + (high - mean)


def summarise_runs(
    episodes: pd.DataFrame, metrics: Collection[str] = (), unsolved: str | None = None
) -> pd.DataFrame:
    """A row for each run of the policies that have several."""
    several = episodes[episodes.groupby("policy")["run"].transform("nunique") > 1]

    def ratio(run: pd.DataFrame) -> dict[str, float]:
        if unsolved in (None, NONE):
            return {}
        groups = {"run": run, "row": episodes[episodes["policy"] == unsolved]}
        return _named("share", _ratio(groups, "run", None, "row"))

    rows = [
        {"policy": name, "run": run, **_scores(group), "rate_p5": _low_rate(group)[0]}
        | _newer_scores(group)
        | _measures(group, metrics)
        | ratio(group)
        for (name, run), group in several.groupby(["policy", "run"], sort=False)
    ]
    return without_unsolved(pd.DataFrame(rows), unsolved)


def _scores(group: pd.DataFrame) -> dict[str, Any]:
    means = {key: np.average(group[key], weights=group["rounds"]) for key in _MEANS}
    return {
        **{key: means.pop(key) for key in ("revenue", "value", "optimum")},
        **_named("share", _interval(group, "share")),
        "worst_share": group["worst_share"].min(skipna=False),
        **means,
        "decision_seconds": group["decision_seconds"].median(),
        "gap": group["gap"].max(),
    }


def _newer_scores(group: pd.DataFrame) -> dict[str, Any]:
    """The scores that later releases added. They come last, so older columns keep their places."""
    as_powers = np.average(group["as_powers"], weights=group["rounds"])
    scores = _named("share_of_best", _interval(group, "share_of_best")) | {"as_powers": as_powers}
    group = group.assign(rate_geomean=[geometric_mean(each) for each in group["user_rates"]])
    later = {"rate_geomean": _interval(group, "rate_geomean")}
    if "delays" in group and group["delays"].notna().all():
        later |= packet_scores(partial(_crossed, group))
    for score, values in later.items():
        scores |= _named(score, values)
    return scores | ({"local": bool(group["local"].all())} if "local" in group else {})


def _measures(group: pd.DataFrame, metrics: Collection[str]) -> dict[str, float]:
    """The mean power, and then the metrics. These are the last columns."""
    intervals = (_named(name, _interval(group, name)) for name in ("mean_power", *metrics))
    return {name: value for each in intervals for name, value in each.items()}


def _crossed(group: pd.DataFrame, score: str) -> Floats:
    """A policy's values of `score`, as an array (runs, episodes)."""
    order = np.lexsort([group[key].to_numpy() for key in ("episode", "seed", "run")])
    values: Floats = group[score].to_numpy()[order].reshape(group["run"].nunique(), -1)
    return values


def _interval(group: pd.DataFrame, score: str) -> Interval:
    return interval(_crossed(group, score), _crossed(group, "rounds")[0])


def _low_rate(group: pd.DataFrame) -> Interval:
    """The 5th percentile of the users' rates. The first two releases did not store those rates."""
    if any(rates is None for rates in group["user_rates"]):
        return _UNKNOWN
    return percentile_interval(_crossed(group, "user_rates").tolist(), _LOW_RATE)


def _named(score: str, values: Interval) -> dict[str, float]:
    return dict(zip((score, f"{score}_low", f"{score}_high"), values, strict=True))
