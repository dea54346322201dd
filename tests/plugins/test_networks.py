"""Reactions that change n, as users write and run them, with every other feature."""

import io
import json
import math
import re
import signal
import threading
import warnings

import numpy as np
import pandas as pd
import pytest
from chains import after_time
from popsim.plugins.reactions import Reactions
from support import Diary, finished, mean_agrees

import popsim
from popsim import EngineError, ScenarioError, ScenarioWarning, hookimpl
from popsim._config.document import Document
from popsim._page.source import Source
from popsim._page.tab import Tab

AVOGADRO = 6.02214076e23
DECAY = {
    "seed": 1,
    "protocol": {"reactions": ["X -> 0 @ k"], "k": 1},
    "initial": {"X": 40},
    "run": {"until": 2},
}


def network(*reactions, initial, until=1, **options):
    protocol = {"reactions": list(reactions), **options}
    return {"seed": 1, "protocol": protocol, "initial": initial, "run": {"until": until}}


def rates(scenario):
    return [rate for *_, rate in popsim.load(scenario).setup.protocol.popsim_reactions()]


@pytest.mark.parametrize("volume", ["1 fL", "1e-15 L", "1fl", "1 µm³", "0.001 pL", "1 um^3"])
def test_a_volume_with_a_unit_makes_rates_molar(volume):
    size, reactions = 1e-15 * AVOGADRO, ["E + S <-> ES @ 1e6, 0.1", "0 -> S @ 1e-9", "2 S -> 0 @ 3e6"]
    scenario = network(*reactions, initial={"E": 100, "S": "500 nM", "ES": "2 zmol"}, volume=volume)
    assert popsim.load(scenario).counts() == {"E": 100, "S": 301, "ES": 1204}
    assert rates(scenario) == pytest.approx([1e6 / size, 0.1, 1e-9 * size, 1.5e6 / size])


def test_rates_may_have_units():
    with_units = network(
        "A + B <-> C @ 0.002 /nM/s, back",
        "0 -> A @ 3 µM/h",
        back="6 /min",
        initial={"A": 1, "B": 1},
        volume="1 pL",
    )
    plain = network("A + B <-> C @ 2e6, 0.1", "0 -> A @ 3e-6 / 3600", initial={"A": 1, "B": 1}, volume="1 pL")
    assert rates(with_units) == pytest.approx(rates(plain))


@pytest.mark.parametrize("quote", "`'\"")
def test_any_name_may_be_quoted(quote):
    text = "#Ca2+# + #X*# -> 2 #a -> b @ c# + A'".replace("#", quote)
    model = finished(network(text, initial={"Ca2+": 3, "X*": 5}, until="`Ca2+` == 0"))
    assert model.counts() == {"X*": 2, "a -> b @ c": 6, "A'": 3}


def test_primes_are_no_quotes():
    assert finished(network("0' + 1' -> 2`X`", initial={"0'": 1, "1'": 1}, until="silent")).counts() == {
        "X": 2
    }


def test_a_constant_species_is_neither_used_up_nor_made():
    scenario = network("F + A <-> B @ 2, 3", initial={"F": 5, "A": 1000}, constant="F", volume=10, until=9)
    assert set(finished(scenario).history["F"]) == {5}
    assert popsim.mean_field(scenario)["B"].iloc[-1] == pytest.approx(250)


def test_the_default_volume_is_pointed_out_where_it_may_surprise():
    with pytest.warns(ScenarioWarning, match="times the volume, which is n = 50"):
        assert rates(network("0 -> X @ 10", initial={"X": 50})) == [500]


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (network("A -> 0", initial={"A": "5 nM"}), "initial.A: a concentration needs a volume with a unit"),
        (network("A -> 0", initial={"A": "5 kM"}, volume="1 fL"), "unknown unit 'kM'; the units are"),
        (network("A -> 0", initial={"A": "1 pM"}, volume="1 fL"), "0.000602 molecules in this volume"),
        (network("A -> 0", initial={"A": "50%"}), "n: this key is required, as `initial` has 50%"),
        (network("A -> 0", initial={"A": 1}, volume="1 kg"), "a volume with a unit, such as 1 fL"),
        (network("A -> 0 @ 1 /M/s", initial={"A": 1}, volume="1 fL"), "a unit such as /s, not /M/s"),
        (network("2 A -> 0 @ 1 /M/s", initial={"A": 2}), "a molar rate needs a volume with a unit"),
        (network("A -> 0 @ k", initial={"A": 1}), "'k' is not one"),
        (network("A -> 0", initial={"A": 1}, volum=2), "unknown option 'volum'"),
        (network("A -> 0", initial={"A": 1}, constant=["B"]), "no reaction has 'B'"),
        (network("A <-> 3 B", initial={"A": 1}), "one or two reactants, not 3"),
        (network("X* -> 0", initial={"X*": 1}), "needs backticks"),
        (network("A -> 0 + B", initial={"A": 1}), "0 means nothing, and must stand alone"),
        (
            network("A -> 0", initial={"A": 1}, volume="1 fL")
            | {"events": {"at": 1, "options": {"protocol.volume": "2 fL"}, "set": {"A": "1 µM"}}},
            "an event changes the volume",
        ),
        (network("0 -> 0", initial={}), "both sides are empty"),
        (DECAY | {"engine": "counts"}, "make or use up molecules, and only `engine: leaps`"),
        (
            DECAY | {"plugins": [Diary]},
            "needs the leaps engine. But .* the observer Diary needs explicit agents",
        ),
        (DECAY | {"n": 40, "scheduler": "matching"}, "well-mixed"),
        (
            network("A -> 2 B", "B -> A", initial={"A": 9})
            | {"plugins": {"use": "leaks", "from": "A", "to": "B"}},
            "plugin leaks has a transition, which needs pairs",
        ),
        ({"n": 9, "protocol": "popcomp", "run": {"until": 1}, "engine": "leaps"}, "written as `reactions`"),
    ],
)
def test_what_cannot_be_is_refused_with_the_reason(scenario, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.load(scenario)


@pytest.mark.parametrize(
    "ask", ["agent(0)", "interact()", "to_frame()", "why(0)", "agents", "add_agents('X')"]
)
def test_there_are_no_single_agents(ask):
    with pytest.raises(EngineError, match="no single agents, as its reactions make or use up molecules"):
        eval(f"model.{ask}", {"model": popsim.load(DECAY)})


def test_a_subclass_with_a_law_of_its_own_is_not_passed_over():
    class Lazy(Reactions):
        def law(self, a, b):
            return []

    scenario = network("A -> B @ 1e3", initial={"A": 10**9}, use=Lazy)
    assert finished(scenario).counts() == {"A": 10**9}
    with pytest.raises(ScenarioError, match="needs reactions that keep n"):
        popsim.load(scenario, **{"protocol.reactions": "A -> 0"})


def test_a_plugin_may_be_a_network_of_its_own():
    class Splitting:
        @hookimpl
        def popsim_fields(self):
            return [popsim.Field("size", range(4))]

        @hookimpl
        def popsim_reactions(self):
            return [([size], [size - 1] * 2, 1.0) for size in (1, 2, 3)]

    assert finished({"protocol": Splitting, "initial": {3: 5}, "run": {"until": "silent"}}).counts() == {
        0: 40
    }


def test_events_make_and_remove_molecules_and_change_rates():
    events = [
        {"at": 1, "set": {"X": "1 µM"}, "options": {"protocol.k": 0}},
        {"at": 2.5, "add": {"X": 8}},
        {"at": 3.5, "remove": 610},
        {"when": "n == 0", "set": {"X": 7}},
    ]
    model = finished(DECAY, events=events, **{"protocol.volume": "1 fL", "run.until": 4})
    assert model.history["X"].tolist()[2:] == [602, 610, 7] and model.history["X"][1] < 40
    assert model.event_history["time"].tolist() == [1, 2.5, 3.5, 3.5]


def test_a_network_that_keeps_n_may_have_events_that_do_not():
    scenario = network("A -> B", initial={"A": 10}, until="silent") | {"events": {"at": 1, "add": {"A": 5}}}
    model = finished(scenario)
    assert (model.engine, model.counts(), model.interactions) == ("leaps", {"B": 15}, 15)


@pytest.mark.parametrize(
    ("until", "holds"),
    [
        ("time >= 0.37", lambda row: row["time"] == 0.37),
        ("interactions >= 12345", lambda row: row["interactions"] == 12345),
        ("X < 1e5 * time", lambda row: 0 < 1e5 * row["time"] - row["X"] < 30),
        ("time > 0.2 and X < 9e4", lambda row: row["time"] == math.nextafter(0.2, 1)),
        (lambda model: model.n == 99_990, lambda row: row["n"] == 99_990),
    ],
)
def test_stops(until, holds):
    assert holds(finished(DECAY, initial={"X": 10**5}, run={"until": until}).history.iloc[-1])


def test_no_molecules_are_no_consensus_and_no_reason_to_wait():
    with pytest.warns(ScenarioWarning, match="fell silent"):
        model = finished(
            network("A + B -> 0", initial={"A": 5, "B": 5}, until="consensus") | {"outputs": ["A", "B"]}
        )
    assert model.n == 0 and model.summary()["convergence"][0]["winner"] is None


@pytest.mark.parametrize("species", ["X", "XABCDEFGHI"])
def test_a_run_that_never_has_a_molecule_is_drawn_but_not_by_state(cli, species):
    reactions = [f"{name} -> 2 {name}" for name in species]
    model = finished(
        {"protocol": {"reactions": reactions, "volume": 1}, "initial": {"X": 0}, "run": {"until": 3}}
    )
    model.save("nothing")
    with pytest.raises(ScenarioError, match="no molecules at any record"):
        model.plot(by="state", kind="heatmap")
    assert "no molecules at any record" in cli("plot", "nothing", "--by", "state").err
    assert cli("plot", "nothing").status == 0


def test_it_goes_to_a_number_of_reactions_and_back():
    model = popsim.load(DECAY)
    for reactions in (30, 4, 0, 40):
        model.seek(reactions)
        assert (model.interactions, model.n) == (reactions, 40 - reactions)
    assert model.history["time"].is_monotonic_increasing
    with pytest.raises(EngineError, match="silent after 40 reactions"):
        model.seek(41)


def test_mesas_steps_and_a_run_in_parts():
    model = popsim.load("birth_death")
    model.run_for(2.5)
    model.step()
    assert model.time == 3.5 and model.history["time"].tolist() == [each / 4 for each in range(15)]


def test_a_folder_whose_molecules_are_gone_opens_and_is_drawn(cli, folder):
    (folder / "decay.yaml").write_text(json.dumps(DECAY | {"run": {"until": 20}}))
    assert cli("decay.yaml").status == 0
    model = popsim.load("results/decay")
    assert (model.n, model.time, model.interactions) == (0, 20, 40)
    assert cli("plot", "results/decay", "--by", "state", "--mean-field", "-o", "a.png").status == 0
    axes = model.plot(by="state")
    assert axes.lines[0].get_xydata()[-1].tolist() == [20, 0] and axes.get_ylabel() == "molecules"


def test_the_debugger_and_the_page_go_down_to_no_molecules(cli, monkeypatch):
    monkeypatch.setattr("sys.stdin", io.StringIO("levels\nstep\nwhy 0\nback"))
    printed = cli("inspect", "birth_death").out
    assert "There are none." in printed and re.search(r"Reaction 1 at time 0\.\d+: X \+1\n", printed)
    tab = Tab.of(Source(Document.open("birth_death")))
    tab.act("start")
    assert "(there are none)" in tab.frame()["plots"][-1]["title"]


def test_a_sweep_over_a_parameter():
    trials = popsim.sweep(DECAY, trials=150, grid={"protocol.k": [0.5, 1]}, workers=1)
    for k, group in trials.groupby("protocol.k"):
        assert mean_agrees(group["X"], 40 * math.exp(-2 * k)) and group["final_n"].equals(group["X"])


def test_a_sweep_from_no_molecules_opens_again(cli):
    assert cli("birth_death", "--set", "sweep={trials: 4, plot: X > 50%}", "--workers", 1).status == 0
    assert popsim.load("results/birth_death").summary()["points"][0]["n"] == 0


def test_solve_follows_the_master_equation_through_an_event():
    scenario = network("2 M <-> D @ 2, 1", initial={"M": 9}, volume=3, until=1.5)
    solution = popsim.solve(scenario, events={"at": 1, "set": {"M": 20, "D": 1}})
    law = after_time([("MM", "D", 2), ("D", "MM", 1)], {"M": 20, "D": 1}, 3, 0.5)
    expected = {dict(configuration).get("D", 0): p for configuration, p in law.items()}
    assert dict(zip(solution.endings["D"], solution.endings["probability"], strict=True)) == pytest.approx(
        expected
    )


def test_solve_needs_a_bound_on_the_counts():
    scenario = network("X -> 2 X", initial={"X": 1}, until="n >= 50")
    assert popsim.solve(scenario).time == pytest.approx(sum(1 / each for each in range(1, 50)))
    with pytest.raises(EngineError, match="Counts with no bound"):
        popsim.solve(scenario, run={"until": 1}, max_configurations=1000)
    with pytest.raises(ScenarioError, match="these reactions change n"):
        popsim.verify(scenario)


def test_the_mean_field_of_birth_and_death():
    history = popsim.mean_field("birth_death")
    assert history["X"].to_numpy() == pytest.approx(100 * (1 - np.exp(-history["time"] / 10)), rel=1e-6)


def test_an_explosion_ends_at_the_limit_with_its_records(cli, folder):
    scenario = network("X -> 2 X", initial={"X": 9.9e14}) | {"run": {"until": 1, "record_every": 0.001}}
    (folder / "boom.yaml").write_text(json.dumps(scenario))
    outcome = cli("boom.yaml")
    assert outcome.status == 1 and "explodes: at time 0.01005" in outcome.err and "most are" in outcome.err
    assert len(pd.read_csv(folder / "results/boom/history.csv")) == 11


def test_ctrl_c_stops_a_network_between_two_records():
    model = popsim.load(
        network("X <-> 2 X", initial={"X": 1000}, until=1e12) | {"run": {"until": 1e12, "record_every": 1e11}}
    )
    timer = threading.Timer(0.2, signal.raise_signal, [signal.SIGINT])
    with pytest.raises(KeyboardInterrupt), warnings.catch_warnings(action="error"):
        timer.start()
        model.run()
    assert 0 < model.time < 1e11 and model.n > 0


def test_auto_takes_leaps_for_a_stiff_network_and_counts_for_rare_catalysts():
    stiff = network("A + B -> I + B", "I -> C @ 1e6", "C -> A", initial={"A": 5000, "B": 5000}, until=10)
    model = finished(stiff)
    assert model.engine == "leaps" and model.interactions == pytest.approx(1e11, rel=1e-4)
    assert finished("popcomp_reactions", n=10**9, events=[], **{"run.until": 18}).engine == "counts"
