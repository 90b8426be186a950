"""`femto bench`."""

import importlib.util
import json
import platform
from typing import Annotated

from typer import Option

from baselines._cli import options
from baselines._support.progress import progress_bar
from baselines._support.text import say, say_aside
from femto_env._inner import check_choice

_GROUPS = {
    "small": "solvers",
    "welfare": "solvers",
    "symmetric": "solvers",
    "large": "solvers",
    "episodes": "episodes",
    "interference": "interference",
    "office": "interference",
    "links": "interference",
    "hexagons": "interference",
    "schedules": "schedules",
    "objectives": "objectives",
    "compilation": "solvers",
    "single": "environments",
    "vector": "environments",
    "teams": "teams",
    "scoring": "scoring",
    "references": "scoring",
    "learned": "scoring",
    "planner": "scoring",
    "comparisons": "studies",
    "profiles": "profiles",
    "matrices": "matrices",
    "studies": "studies",
}


def bench(
    only: Annotated[
        list[str] | None,
        Option(
            help=f"Run only this group, which is one of {', '.join(_GROUPS)}. You may repeat it."
        ),
    ] = None,
    quick: Annotated[bool, Option(help="Take about a tenth of the samples.")] = False,
    as_json: options.Json = False,
) -> None:
    """Measure speed and memory against other programs. It takes about 45 minutes on idle cores."""
    from joblib import cpu_count

    from baselines._report.cells import duration
    from baselines._report.terminal import print_table

    groups, ratios = only or list(_GROUPS), []
    for group in groups:
        check_choice("benchmark", group, _GROUPS)
    if "studies" in groups and importlib.util.find_spec("resource") is None:
        reason = "it measures memory with Python's module resource, which Windows lacks"
        if only:
            raise ValueError(f"the benchmark 'studies' cannot run here: {reason}")
        say_aside(f"The benchmark 'studies' is skipped: {reason}.")
        groups.remove("studies")
    with progress_bar("Measuring", len(groups)) as advance:
        for group in groups:
            module = importlib.import_module(f"baselines._bench.{_GROUPS[group]}")
            for ratio in getattr(module, group)(0.1 if quick else 1.0):
                ratios.append(ratio)
                advance(0)
            advance(1)

    machine = f"{platform.machine()}, {cpu_count()} cores, Python {platform.python_version()}"
    if as_json:
        print(
            json.dumps({"format": 1, "machine": machine, "ratios": [r._asdict() for r in ratios]})
        )
        return

    def shown(value: float | None, unit: str) -> str:
        if value is None:
            return ""
        if unit == "B":
            return f"{value / 1e6:.3g} MB" if value >= 1e6 else f"{value / 1e3:.3g} kB"
        return duration(value) if unit else f"{value:.1e}"

    rows = [
        [
            r.case,
            shown(r.ours, r.unit),
            shown(r.slowest_1_percent, "s"),
            shown(r.peer, r.unit),
            f"{r.ratio:,.0f}" if r.ratio >= 100 else f"{r.ratio:.3g}",
            r.target + ("" if r.met else " MISSED"),
            shown(r.peak_memory, "B"),
        ]
        for r in ratios
    ]
    print_table(
        ["case", "measured", "slowest 1 %", "compared with", "ratio", "target", "peak memory"], rows
    )
    say(machine)
