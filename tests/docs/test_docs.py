"""Runs the examples in the README and the docs, page by page.

A `python` block runs, and what it prints must match a `text` block that follows it directly. A `yaml`
block is checked as a scenario. A block whose first line is a comment with a file name is saved under
that name. In an `sh` block, each `popsim` command runs, unless a comment says that it is slow or waits.
"""

import io
import re
import shlex
import shutil
from pathlib import Path

import manual
import pytest
from support import in_soak

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
NOTEBOOKS = sorted((ROOT / "docs").glob("*.ipynb"))
SLOW_PAGES = ("exact.md", "figures.md", "paper.md", "sweeps.md")
PROMPT = "(popsim) "
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```\n(?:\n```text\n(.*?)^```\n)?", re.M | re.S)


def run_commands(code, cli):
    printed = ""
    for line in code.splitlines():
        words = shlex.split(line, comments=True)
        if words[:1] == ["popsim"] and not re.search(r"#.*(minutes|waits)", line):
            outcome = cli(*words[1:])
            assert outcome.status == (1 if "# exits with 1" in line else 0), (line, outcome.err)
            printed += outcome.out
    return printed


def run_debugger(code, cli, monkeypatch):
    """A transcript: the command after `$`, then what was typed at each prompt and what came back."""
    command, *lines = code.splitlines()
    typed = [line.removeprefix(PROMPT) for line in lines if line.startswith(PROMPT)]
    monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(typed)))
    printed = cli(*shlex.split(command)[2:]).out
    assert matches("\n".join(line for line in lines if not line.startswith(PROMPT)), printed), printed


def matches(expected, printed):
    """`...` stands for anything."""
    pattern = ".*".join(re.escape(part) for part in " ".join(expected.split()).split("..."))
    return re.fullmatch(pattern, " ".join(printed.split()))


def pages_with_examples():
    pages = [page for page in PAGES if "```" in page.read_text("utf-8")]
    return [in_soak(page) if page.name in SLOW_PAGES else page for page in pages]


@pytest.mark.parametrize("page", pages_with_examples(), ids=lambda page: page.name)
def test_examples(page, cli, folder, capsys, monkeypatch):
    shutil.copytree(ROOT / "scenarios", folder / "scenarios")
    scope = {"__name__": "example"}
    for language, code, expected in BLOCK.findall(page.read_text("utf-8")):
        named = re.match(r"# (\w+\.(?:py|yaml|csv|dat|crn|pil))\n", code)
        printed = ""
        if named:
            Path(named[1]).write_text(code, "utf-8")
        if language == "yaml":
            Path("example.yaml").write_text(code, "utf-8")
            outcome = cli("check", "example.yaml")
            assert outcome.status == 0, outcome.err
        elif language == "python":
            exec(compile(code, f"{page.name} example", "exec"), scope)
            printed = capsys.readouterr().out
        elif language == "console":
            run_debugger(code, cli, monkeypatch)
        elif language == "sh":
            printed = run_commands(code, cli)
        assert not expected or matches(expected, printed), printed


def leads_somewhere(page, link):
    file, _, anchor = link.partition("#")
    target = page.parent / file if file else page
    if not target.exists():
        return False
    return not anchor or anchor in manual.anchors(target)


@pytest.mark.parametrize("page", [*PAGES, *NOTEBOOKS], ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    links = re.findall(r"\]\((?!https?:)([^)]+)\)", manual.prose(page))
    assert [link for link in links if not leads_somewhere(page, link)] == []
