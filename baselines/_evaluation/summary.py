"""From rounds to a table of scores with intervals."""

import numpy as np
import pandas as pd

from femto_env._types import Floats

_RESAMPLES = 4000


def interval(episode_means: Floats) -> tuple[float, float]:
    """A 95 % percentile bootstrap interval for the mean; NaN for a single episode."""
    count = len(episode_means)
    if count < 2:
        return np.nan, np.nan
    rng = np.random.default_rng(0)
    blocks = max(1, _RESAMPLES * count // 1_000_000)
    means = [
        rng.choice(episode_means, (_RESAMPLES // blocks, count)).mean(1) for _ in range(blocks)
    ]
    low, high = np.percentile(np.concatenate(means), [2.5, 97.5])
    return float(low), float(high)


def by_episode(rounds: pd.DataFrame) -> pd.DataFrame:
    """A row for each policy and episode. Rounds of one drop are correlated; episodes are not."""
    grouped = rounds.groupby(["policy", "seed", "episode"], sort=False)
    return grouped.agg(
        revenue=("revenue", "mean"),
        optimum=("optimum", "mean"),
        share=("share", "mean"),
        worst_share=("share", "min"),
        violations=("violation", "mean"),
        unconverged=("unconverged", "mean"),
        sum_rate=("sum_rate", "mean"),
        fairness=("fairness", "mean"),
        decision_seconds=("seconds", "median"),
    ).reset_index()


def summarise(rounds: pd.DataFrame, against: str | None = None) -> pd.DataFrame:
    """A row of scores for each policy, from a row for each of its rounds."""
    return summarise_episodes(by_episode(rounds), against)


def summarise_episodes(episodes: pd.DataFrame, against: str | None = None) -> pd.DataFrame:
    """A row of scores for each policy, from the rows of `by_episode`."""
    groups = dict(iter(episodes.set_index(["seed", "episode"]).groupby("policy", sort=False)))
    rows = {}
    for name, group in groups.items():
        low, high = interval(group["share"].to_numpy())
        row = {
            **{key: group[key].mean() for key in ("revenue", "optimum", "share")},
            "share_low": low,
            "share_high": high,
            "worst_share": group["worst_share"].min(),
            **{
                key: group[key].mean()
                for key in ("violations", "unconverged", "sum_rate", "fairness")
            },
            "decision_seconds": group["decision_seconds"].median(),
        }
        if against is not None:
            paired = (group["share"] - groups[against]["share"]).to_numpy()
            row["difference"] = paired.mean()
            row["difference_low"], row["difference_high"] = interval(paired)
        rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("policy")
