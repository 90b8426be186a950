import csv
import shutil
from html.parser import HTMLParser
from pathlib import Path
from unittest.mock import Mock

import pandas as pd
import pytest
from matplotlib.figure import Figure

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


@pytest.fixture
def stored():
    shutil.copytree(Path(__file__).parents[1] / "stored" / "release-1" / "compare", "out")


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
    stored = Path(__file__).parents[1] / "stored" / "sweep-format-1"
    shutil.copytree(stored, "out")
    assert femto("report", "out").returncode == 0
    # The stored intervals are from a bootstrap, which was too narrow.
    before = pd.read_csv(stored / "summary.csv").filter(regex="(?<!_low)(?<!_high)$")
    pd.testing.assert_frame_equal(pd.read_csv("out/summary.csv")[before.columns], before)


@pytest.fixture
def drawn(monkeypatch, empty_figures):
    """The figures of the last report, by name."""
    figures = {}
    monkeypatch.setattr(
        "baselines._report.folder.write_figure", lambda f, path: figures.update({path.stem: f})
    )
    return figures


def colours(figure):
    legend = figure.legends[0]
    return {
        t.get_text(): h.get_color() for t, h in zip(legend.texts, legend.get_lines(), strict=True)
    }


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


def test_own_learning_curves_get_their_mean_and_band(femto, drawn, stored):
    rows = "0;0;0,2", "0;100;0,6", "1;200;1", "0;50;0,5"
    text = "Policy;Seed;Steps;Share\r\n" + "".join(f"best-user;{row}\r\n" for row in rows)
    Path("curves.csv").write_text(text, "utf-8-sig")
    Path("more.csv").write_text("share,steps,seed,policy\n0.4,0,1,best-user\n")
    assert femto("report", "out", "--curves", "curves.csv", "--curves", "more.csv").returncode == 0
    axes = drawn["learning"].axes[0]
    assert axes.lines[0].get_xydata().ravel() == pytest.approx([0, 30, 50, 52.5, 100, 65])
    band = {tuple(point.round(6)) for point in axes.collections[0].get_paths()[0].vertices}
    assert band == {(0, 20), (0, 40), (50, 50), (50, 55), (100, 60), (100, 70)}
    assert colours(drawn["learning"]).items() <= colours(drawn["gaps"]).items()


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("best-user,0,0,55", "line 2: share is '55', but must be a fraction"),
        ("best-user,0,,0.5", "line 2: steps is '', but must be a number"),
        ("bestuser,0,0,0.5", "policy on line 2"),
        ("best-user,0,5,0.5 best-user,0,5,0.6", "line 3: steps is '5' again"),
        ("best-user,0,5,0.5 best-user,1,9,0.6", "no range of steps in common"),
    ],
)
def test_bad_learning_curves_are_refused(femto, stored, rows, cause):
    Path("curves.csv").write_text("\n".join(["policy,seed,steps,share", *rows.split()]))
    assert cause in femto("report", "out", "--curves", "curves.csv").stderr
