from pathlib import Path

import pandas as pd

WRONG = """
from popsim import hookimpl

class Wrong:
    @hookimpl
    def popsim_transition(self, before, after, chance):
        if before[1].level == 1 and before[0].level > 2 and before[0].color != "N":
            after[1].level, after[1].color = 1, "Y"
"""


def test_the_quick_report(cli, folder, page):
    outcome = cli("reproduce", "--quick", "--workers", "1")
    verdicts = pd.read_csv("results/reproduce/verdicts.csv")
    assert outcome.status == 0 and len(verdicts) == 12 and verdicts["holds"].all()
    assert "warning" not in outcome.err
    assert all(pd.read_csv(f"results/reproduce/{name}.csv")["holds"].all() for name in verdicts["experiment"])
    # Alone in a folder, to show that it needs no other file.
    page.goto(Path("results/reproduce/report.html").rename(folder / "report.html").as_uri())
    assert page.locator("h2 .holds").count() == 12 and not page.locator(".fails").count()
    assert page.evaluate("[...document.images].filter(image => image.naturalWidth > 500).length") == 12
    assert page.strays == []


def test_a_wrong_rule_turns_verdicts_red(cli):
    Path("<b>.py").write_text(WRONG)
    chosen = [word for name in ("levels", "separation", "convergence") for word in ("--only", name)]
    outcome = cli("reproduce", "--quick", "--workers", "1", "--plugin", "<b>.py:Wrong", *chosen)
    assert outcome.status == 1 and not pd.read_csv("results/reproduce/verdicts.csv")["holds"].any()
    report = Path("results/reproduce/report.html").read_text("utf-8")
    assert "0 of" in report and "&lt;b&gt;.py" in report
    assert "Did you mean 'levels'" in cli("reproduce", "--only", "level").err
