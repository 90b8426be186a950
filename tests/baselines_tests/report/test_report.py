"""A report's page, tables and choice of policies."""

import csv
import shutil
from html.parser import HTMLParser
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from matplotlib.figure import Figure

from tests.commands import colours

NAMES = ["<b>&_%", "=1+1", r"_[red]$\x$"]


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.texts, self.links = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


def test_names_stay_text_everywhere_and_the_page_stands_alone(femto, monkeypatch):
    policies = [word for name in NAMES for word in ("--policy", f"{name}=best-user")]
    words = "--no-defaults", *policies, "--episodes", 2, "--set", "rounds=2", "--out", "out"
    printed = femto("compare", *words).stdout
    page = Page(Path("out/report.html").read_text())
    for name in NAMES:
        assert name in printed
        assert name in page.texts
    assert not {"b", "script", "link"} & set(page.tags)
    assert [link.partition(",")[0] for link in page.links] == ["data:image/svg+xml;base64"] * 4
    assert any(text.startswith("femto compare --no-defaults") for text in page.texts)

    for table in ("summary", "rounds"):
        with Path(f"out/{table}.csv").open(newline="") as file:
            assert {row["policy"] for row in csv.DictReader(file)} >= {"<b>&_%", "'=1+1"}
    latex = Path("out/table.tex").read_text()
    assert r"\textless{}b\textgreater{}\&\_\% & " in latex
    assert r"\_{[}red]\$\textbackslash{}x\$ & " in latex
    for figure in ("shares", "rates", "gaps", "trade-off"):
        assert Path(f"out/{figure}.pdf").read_bytes().startswith(b"%PDF")

    monkeypatch.setattr(Figure, "savefig", Mock())
    assert femto("report", "out").stdout == printed
    assert "paired with =1+1" in femto("report", "out", "--against", "=1+1").stdout


def test_the_latex_table_has_every_score(femto, empty_figures, stored):
    assert femto("report", "out").returncode == 0
    lines = [line for line in Path("out/table.tex").read_text().splitlines() if " & " in line]
    upper, lower, *rows = (line.removesuffix(r" \\").split(" & ") for line in lines)
    titles = [" ".join(pair).strip() for pair in zip(upper, lower, strict=True)]
    table, summary = pd.DataFrame(rows, columns=titles), pd.read_csv("out/summary.csv")
    assert titles[:3] == ["policy", "revenue", r"share \%"] and titles[-1] == "time"
    for title, values, step in [
        (r"worst \%", 100 * summary["worst_share"], 0.1),
        (r"over cap \%", 100 * summary["violations"], 0.1),
        ("sum rate", summary["sum_rate"], 0.1),
        ("fairness", summary["fairness"], 0.01),
    ]:
        assert list(map(float, table[title])) == pytest.approx(list(values), abs=0.51 * step)


def test_results_of_format_1_open_whole(femto, monkeypatch):
    monkeypatch.setattr(Figure, "savefig", Mock())
    stored = Path(__file__).parents[2] / "stored" / "sweep-format-1"
    shutil.copytree(stored, "out")
    assert femto("report", "out").returncode == 0
    # The stored intervals are from a bootstrap, which was too narrow.
    before = pd.read_csv(stored / "summary.csv").filter(regex="(?<!_low)(?<!_high)$")
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv")[before.columns], before)


@pytest.mark.parametrize(
    ("study", "reference"),
    [
        ("compare", "optimum"),
        ("compare --env FemtoSolar-v0", "hindsight"),
        ("sweep --grid report_delay=0,1", "clairvoyant"),
    ],
)
def test_a_report_shows_the_chosen_policies_in_order(
    femto, drawn, in_this_process, study, reference
):
    policies = "--policy", "random", "--policy", "best-user", "--policy", "a, b=round-robin"
    quick = "--no-defaults", "--episodes", 2, "--set", "rounds=2", "--reference", "dual"
    assert femto(*study.split(), *policies, *quick, "--out", "out").returncode == 0
    whole = {name: Path(f"out/{name}.csv").read_text() for name in ("summary", "rounds")}

    done = femto("report", "out", "--policies", f'{reference},"a, b",random')
    for text in (done.stdout, Path("out/table.tex").read_text()):
        assert "best-user" not in text and text.index("a, b") < text.index("random"), done.stderr
    assert whole == {name: Path(f"out/{name}.csv").read_text() for name in whole}
    looks = [colours(figure) for name, figure in drawn.items() if name != "shares"]
    assert len(looks) > 2 and all(each == looks[0] for each in looks)
    assert set(looks[0]) == {reference, "a, b", "random"} and looks[0][reference] == "black"
    assert "best-user" in femto("report", "out", "--policies", "bestuser").stderr
