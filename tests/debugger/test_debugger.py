import io
from pathlib import Path

import pexpect
import psutil
import pytest
from support import in_soak

import popsim


@pytest.fixture
def ask(cli, monkeypatch):
    def session(*lines, scenario="tiny"):
        monkeypatch.setattr("sys.stdin", io.StringIO("\n".join(lines)))
        outcome = cli("inspect", scenario)
        assert outcome.status == 0
        return outcome.out.splitlines()[1:]

    return session


def test_answers_are_those_of_the_model(ask):
    model = popsim.load("tiny")
    model.seek(95)
    lines = ask("goto 5", "step 30", "back 35", "agent 9", "why 9", "life 9 all", "explain")
    assert (
        lines[3:]
        == "\n".join(map(repr, [model.agent(9), model.why(9), model.life(9), model.explain()])).splitlines()
    )
    found = model.to_frame().query("level < 3 and color == 'X'").index
    assert (
        ask("goto 95/20", "find level<3 color=x")[1] == f"{len(found)} agents: {', '.join(map(str, found))}"
    )
    assert ask("counts color")[0].split() == ["X", "3"]
    assert [line.split()[:2] for line in ask("levels")] == [["0", "4"], ["9", "16"]]


@pytest.mark.parametrize(
    ("when", "question"), [("7", {"changes": 7}), ("y_1", {"enters": "Y1"}), ("X >= 9", {"until": "X >= 9"})]
)
def test_breakpoints(ask, when, question):
    event = popsim.load("tiny").run(**question)
    lines = ask(f"break {when}", "continue", "delete", "continue")
    assert lines[2] == repr(event) and "The scenario has ended" in lines[-1]


def test_watching_editing_and_meeting(ask):
    lines = ask("watch 8", "set 9 Y1", "meet 9 8", "back", "step")
    assert "Agent(9, level=1, color='Y', counter=0)" in lines
    watched = [line for line in lines if line.startswith("watch:")]
    assert len(watched) == 4 and watched[:2] == watched[2:]
    header, row = (" ".join(line.split()) for line in watched[:2])
    assert header == "watch: interaction time agent level color counter partner level color counter"
    assert row == "watch: 0 0.05 8 9 -> 2 N -> Y 0 -> -1 9 1 Y 0"


@pytest.mark.parametrize("scenario", ["switch", in_soak("combined")])
def test_tables_fit_a_terminal(ask, scenario):
    lines = ask("goto 11", "watch 999999", "goto 15", "why 999999", "life 999999 all", scenario=scenario)
    assert sum("interaction  " in line for line in lines) == 3 and max(map(len, lines)) <= 100


@pytest.mark.parametrize(
    "mistake",
    ["stpe", "agent 20", "agent -1", "agent", "why x", "why 1 colour", "step -2", "step x", "goto", "goto -1"]
    + [
        "break Z3",
        "break Q > 1",
        "break color<3",
        "set 9",
        "set 9 level=99",
        "set 9 color=X",
        "meet 1",
        "meet 1 1",
    ]
    + [
        "find",
        "find level=",
        "counts size",
        "delete 4",
        "explain",
        "help me",
        "life 1 x",
        "watch 1e9",
        "!ls",
    ],
)
def test_a_mistake_gets_one_line(ask, mistake):
    lines = [line for line in ask(mistake, "where") if line]
    assert len(lines) == 2 and lines[0].startswith("Error: ") and lines[1].startswith("Time 0,")


RUNNERS = """
from dataclasses import dataclass
from enum import Enum

class Role(Enum):
    LEADER = 1
    FOLLOWER = 2

@dataclass(unsafe_hash=True)
class Runner:
    role: Role = Role.LEADER
    wins: int = 0

def duel(a, b, most):
    if a.role == b.role == Role.LEADER:
        b.role, a.wins = Role.FOLLOWER, min(a.wins + 1, most)
"""


@pytest.mark.parametrize("most", [3, in_soak(999)], ids=["listed", "learned"])
def test_states_are_spelled_as_in_a_file(ask, most):
    Path("f.py").write_text(RUNNERS)
    protocol = f"protocol: {{function: 'f.py:duel', most: {most}}}"
    Path("s.yaml").write_text(f"n: 9\n{protocol}\ninitial: {{'Runner()': 9}}\nrun: {{until: 50}}")
    edits = ["set 1 Runner(wins=2)", "set 2 state=Runner(Role.FOLLOWER, 2)", "set 3 role=follower"]
    finds = ["find Runner(wins=2)", "find wins=2", "find role=Role.FOLLOWER", "find Runner(speed=1)"]
    lines = ask(*edits, *finds, "break Runner(wins=1)", "continue", scenario="s.yaml")
    assert lines[3:6] == ["1 agent: 1", "2 agents: 1, 2", "2 agents: 2, 3"]
    assert lines[6].startswith("Error: cannot make the state") and "'speed'" in lines[6]
    assert lines[7] == lines[8] == "Breakpoint 1: an agent enters Runner(wins=1)" and "wins=1" in lines[9]


def test_a_finished_run_opens_at_its_end(ask, cli):
    cli("tiny", "--seed", "5", "--no-plot")
    model = popsim.load("tiny", seed=5)
    model.run()
    lines = ask("where", "why 9", "goto 1", scenario="results/tiny")
    assert lines[0].startswith("Time 30,") and lines[1:-1] == repr(model.why(9)).splitlines()


@pytest.mark.soak
def test_in_a_terminal(command):
    with pexpect.spawn(
        command[0],
        [*command[1:], "inspect", "switch", "--set", "run.until=1e5"],
        encoding="utf-8",
        timeout=120,
    ) as terminal:
        terminal.expect_exact("(popsim) ")
        terminal.send("ste\t\n")
        terminal.expect("Interaction 0 at")
        terminal.send("\x1b[A\n")
        terminal.expect("Interaction 1 at")
        terminal.send("\n")
        terminal.expect("Interaction 2 at")
        terminal.send("counts col\t\n")
        terminal.expect(r"X +300")
        terminal.sendline("continue")
        terminal.expect("continue")
        process = psutil.Process(terminal.pid)
        before = process.cpu_times().user
        while process.cpu_times().user < before + 0.3:  # until the run is surely under way
            terminal.expect([pexpect.TIMEOUT], timeout=0.05)
        terminal.sendintr()
        terminal.expect("Interrupted.")
        terminal.sendline("quit")
        terminal.expect(pexpect.EOF)
    assert terminal.exitstatus == 0


@pytest.mark.parametrize(
    ("short", "formula"),
    [
        ("level<3 color=x", "level < 3 and color == 'X'"),
        ("Y1", "(level == 1) and not color != 'Y'"),
        ("level>=1, level<=2", "level == 1 or level == 1 + 1"),
    ],
)
def test_a_short_form_is_a_formula_in_the_fields(ask, short, formula):
    _, by_short_form, by_formula = ask("goto 95/20", f"find {short}", f"find {formula}")
    assert by_short_form == by_formula and not by_formula.startswith("0 ")
