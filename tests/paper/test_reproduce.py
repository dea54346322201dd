import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from popsim._paper.coupled import Violation, is_a_tie_of_colors, is_one_level_too_high
from popsim._paper.errata import ERRATA
from popsim._paper.lab import Lab

WRONG = """
from popsim import hookimpl

class Wrong:
    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[1].level == 1 and before[0].level > 2 and before[0].color != "N":
            after[1].level, after[1].color = 1, "Y"
"""
BROKEN = """
from popsim import hookimpl

class Broken:
    @hookimpl
    def popsim_report(self, model):
        raise ValueError("<i>costs $5 or $x^</i>")
"""
QUICK = ("reproduce", "--quick", "--workers", "1")
OUT = Path("results/reproduce")


@pytest.mark.soak
def test_the_quick_report(cli, folder, page):
    outcome = cli(*QUICK)
    verdicts = pd.read_csv(OUT / "verdicts.csv")
    assert outcome.status == 0 and "warning" not in outcome.err
    assert "13 of 15 claims hold, 2 are refuted as written" in outcome.out
    assert outcome.out.count("\nrefuted ") == outcome.out.count("Correction: ") == 2
    refuted = verdicts[~verdicts["holds"]]
    assert list(refuted["source"]) == ["Observation 3", "Section 5.5"]
    assert set(refuted["verdict"]) == {"refuted"} and verdicts["experiment"].nunique() == 13
    assert list(verdicts["correction"].notna()) == list(~verdicts["holds"])
    measured = {name: pd.read_csv(OUT / f"{name}.csv") for name in verdicts["experiment"]}
    assert all(rows["holds"].all() for rows in measured.values()) and len(measured["coupling"]) == 8

    # Alone in a folder, to show that it needs no other file.
    page.goto((OUT / "report.html").rename(folder / "report.html").as_uri())
    assert "2 are refuted as written" in page.inner_text("h1")
    assert page.locator("h2 .holds").count() == 13 and not page.locator(".fails").count()
    for place in ("header", "#overview", "h2"):
        assert page.locator(f"{place} .refuted").all_inner_texts() == ["refuted as written"] * 2
    assert not page.locator("section:has(h2 .refuted) .holds").count()
    assert "not measured here" in page.inner_text("#other-errors h2")
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") == 17
    assert all(each.strip() for each in page.locator("th").all_inner_texts())
    # Every measurement has a row, and two claims share one.
    assert page.locator(".measurements tr:has(td)").count() == sum(map(len, measured.values())) + 1
    assert page.locator("svg.math").count() > 100 and not set("$^\\") & set(page.inner_text("body"))
    assert page.strays == [] and not page.locator("script").count()
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375


@pytest.mark.parametrize(
    ("replaced", "expected"),
    [
        ({"literal": "strict"}, ["holds", "fails", "refuted"]),
        ({"initiator": "both"}, ["holds", "refuted", "fails"]),
        ({"both": "initiator"}, ["holds", "refuted", "fails"]),
    ],
    ids=["no color violation", "no tie violation", "a wrong correction"],
)
def test_a_refutation_that_is_not_as_predicted_fails(cli, monkeypatch, replaced, expected):
    trials = Lab.trials

    def altered(lab, name, plugins, **keys):
        plugins = [{key: replaced.get(value, value) for key, value in each.items()} for each in plugins]
        return trials(lab, name, repeats=3, plugins=plugins, **keys)

    monkeypatch.setattr(Lab, "trials", altered)
    outcome = cli(*QUICK, "--only", "coupling", "--quiet")
    verdicts = pd.read_csv(OUT / "verdicts.csv")
    assert outcome.status == 1 and list(verdicts["verdict"]) == expected
    assert list(verdicts["correction"].notna()) == [each == "refuted" for each in expected]
    assert outcome.out == "" and outcome.err.count("FAILS") == expected.count("fails")
    assert "not confirmed here" in (OUT / "report.html").read_text("utf-8")


def test_only_the_known_counterexamples_count():
    colors, tie = Violation(0, "Y2", "Y2", "X2"), Violation(0, "X2", "X2", "X1")
    others = [Violation(0, "X2", "Y2", "X3"), Violation(0, "N", "X2", "N"), Violation(0, "X1", "X2", "Y2")]
    assert list(filter(is_a_tie_of_colors, [colors, tie, *others])) == [colors]
    assert list(filter(is_one_level_too_high, [colors, tie, *others])) == [tie]


def test_an_error_stays_text_and_an_older_report_is_set_aside(cli):
    Path("broken.py").write_text(BROKEN)
    OUT.mkdir(parents=True)
    (OUT / "verdicts.csv").write_text("experiment,claim,holds\nlevels,Level counts,True\n")
    (OUT / "report.html").write_text("<!doctype html>\n<title>PopComp, reproduced</title>")
    assert cli(*QUICK, "--only", "levels", "--plugin", "broken.py:Broken").status == 1
    assert "&lt;i&gt;costs $5 or $x^&lt;/i&gt;" in (OUT / "report.html").read_text("utf-8")
    assert {each.name for each in (OUT / "earlier/1").iterdir()} == {"verdicts.csv", "report.html"}


def test_the_docs_have_the_same_errors_and_reference():
    root = Path(__file__).parents[2]
    docs = (root / "docs/paper.md").read_text("utf-8")
    unmeasured = docs.partition("### Errors that the report does not measure")[2]
    assert re.findall(r"^\| (Section [\d.]+)", unmeasured, re.M) == [each.source for each in ERRATA]
    (paper,) = yaml.safe_load((root / "CITATION.cff").read_text("utf-8"))["references"]
    for text in (docs, (root / "popsim/_paper/report.html").read_text("utf-8")):
        assert paper["doi"] in text and f"{paper['start']}–{paper['end']}" in text


@pytest.mark.soak
def test_a_wrong_rule_turns_verdicts_red(cli):
    Path("<b>.py").write_text(WRONG)
    chosen = [word for name in ("levels", "separation", "convergence") for word in ("--only", name)]
    outcome = cli("reproduce", "--quick", "--workers", "1", "--plugin", "<b>.py:Wrong", *chosen)
    assert outcome.status == 1 and not pd.read_csv("results/reproduce/verdicts.csv")["holds"].any()
    report = Path("results/reproduce/report.html").read_text("utf-8")
    assert "0 of" in report and "&lt;b&gt;.py" in report
    assert "Did you mean 'levels'" in cli("reproduce", "--only", "level").err
