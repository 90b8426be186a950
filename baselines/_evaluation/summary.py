"""From rounds to a table of scores with intervals."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from baselines._evaluation.intervals import Interval, interval, percentile_interval
from baselines._evaluation.service import geometric_mean, packet_scores
from femto_env._inner import Floats

_MEANS = "revenue", "value", "optimum", "violations", "unconverged", "sum_rate", "fairness"
_LOW_RATE = 0.05
_OF_PACKETS = {name: (name, "sum") for name in ("arrived", "packets_arrived")}
_OF_PACKETS["delays"] = "delays", "first"


def by_episode(rounds: pd.DataFrame) -> pd.DataFrame:
    """A row for each policy, run and episode. Rounds of one drop are correlated; episodes not."""
    absent = {
        name: usual for name, usual in (("run", 0), ("user_rates", None)) if name not in rounds
    }
    grouped = rounds.assign(**absent).groupby(["policy", "run", "seed", "episode"], sort=False)
    return grouped.agg(
        rounds=("revenue", "size"),
        revenue=("revenue", "mean"),
        value=("value", "mean"),
        optimum=("optimum", "mean"),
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
    ).reset_index()


def summarise_episodes(
    episodes: pd.DataFrame, against: str | None = None, limit: float | None = None
) -> pd.DataFrame:
    """A row of scores for each policy, from the rows of `by_episode`.

    A policy whose outage is over the `limit` plays an easier game, so it gets no difference.
    """
    groups = dict(iter(episodes.groupby("policy", sort=False)))
    rival = None if against is None else _crossed(groups[against], "share")
    rows = {}
    for name, group in groups.items():
        row = rows[name] = _scores(group)
        if rival is not None:
            own, rounds = _crossed(group, "share"), _crossed(group, "rounds")[0]
            paired = interval(0 * own, rounds) if name == against else interval(own, rounds, rival)
            row |= _named("difference", paired)
        if "outage" in group and group["outage"].notna().all():
            outage, low, high = _interval(group, "outage")
            row |= _named("outage", (outage, np.maximum(low, 0.0), high))
        if limit is not None:
            row["within_limit"] = row["outage"] <= limit
            if against is not None and not row["within_limit"]:
                row |= _named("difference", (np.nan, np.nan, np.nan))
        for score in ("revenue", "value", "sum_rate", "fairness"):
            row |= _named(score, _interval(group, score))
        row |= _named("rate_p5", _low_rate(group)) | {"seeds": group["run"].nunique()}
        row |= _newer_scores(group)
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")


def summarise_runs(episodes: pd.DataFrame) -> pd.DataFrame:
    """A row for each run of the policies that have several."""
    several = episodes[episodes.groupby("policy")["run"].transform("nunique") > 1]
    rows = [
        {"policy": name, "run": run, **_scores(group), "rate_p5": _low_rate(group)[0]}
        | _newer_scores(group)
        for (name, run), group in several.groupby(["policy", "run"], sort=False)
    ]
    return pd.DataFrame(rows)


def _scores(group: pd.DataFrame) -> dict[str, Any]:
    means = {key: np.average(group[key], weights=group["rounds"]) for key in _MEANS}
    return {
        **{key: means.pop(key) for key in ("revenue", "value", "optimum")},
        **_named("share", _interval(group, "share")),
        "worst_share": group["worst_share"].min(),
        **means,
        "decision_seconds": group["decision_seconds"].median(),
        "gap": group["gap"].max(),
    }


def _newer_scores(group: pd.DataFrame) -> dict[str, Any]:
    """These come last, so that the released columns keep their places."""
    as_powers = np.average(group["as_powers"], weights=group["rounds"])
    scores = _named("share_of_best", _interval(group, "share_of_best")) | {"as_powers": as_powers}
    group = group.assign(rate_geomean=[geometric_mean(each) for each in group["user_rates"]])
    later = {"rate_geomean": _interval(group, "rate_geomean")}
    if "delays" in group and group["delays"].notna().all():
        later |= packet_scores(partial(_crossed, group))
    for score, values in later.items():
        scores |= _named(score, values)
    return scores | ({"local": bool(group["local"].all())} if "local" in group else {})


def _crossed(group: pd.DataFrame, score: str) -> Floats:
    """(runs, episodes)."""
    ordered = group.sort_values(["run", "seed", "episode"])
    values: Floats = ordered[score].to_numpy().reshape(group["run"].nunique(), -1)
    return values


def _interval(group: pd.DataFrame, score: str) -> Interval:
    return interval(_crossed(group, score), _crossed(group, "rounds")[0])


def _low_rate(group: pd.DataFrame) -> Interval:
    """The first two releases kept no user's rate."""
    if any(rates is None for rates in group["user_rates"]):
        return np.nan, np.nan, np.nan
    return percentile_interval(_crossed(group, "user_rates").tolist(), _LOW_RATE)


def _named(score: str, values: Interval) -> dict[str, float]:
    return dict(zip((score, f"{score}_low", f"{score}_high"), values, strict=True))
