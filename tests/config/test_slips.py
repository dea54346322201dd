"""Slips of the keyboard are put right, refused or warned of. None makes another protocol in silence."""

import json
import warnings
from pathlib import Path

import pytest

import popsim
from popsim import ScenarioError, ScenarioWarning
from popsim._config.document import shipped_scenarios


def loaded(*rules, kind="rules", initial=None):
    initial = initial or {"Hawk": 5, "rest": "Dove"}
    return popsim.load({"n": 20, "protocol": {kind: list(rules)}, "initial": initial, "run": {"until": 1}})


def quietly(load):
    with warnings.catch_warnings(action="error", category=ScenarioWarning):
        return load()


FIGHT = "Hawk + Hawk -> Hawk + Dove"


@pytest.mark.parametrize("rule", ["Dove + Do\u200bve -> 2 Hawk\u00ad", "Dove, Dove -> Hawk, Hawk"])
def test_what_is_put_right(rule):
    assert quietly(lambda: loaded(FIGHT, rule)).setup.state_count == 2


def test_all_primes_are_one_and_case_matters():
    rules = ["a + A -> A' + a", "A’ + a -> A + A", "A′ + A′ -> a + a"]
    assert quietly(lambda: loaded(*rules, initial={"a": 5, "rest": "A"})).setup.state_count == 3


@pytest.mark.parametrize("name", ["Hawk;", "Hawk.", "H\u0430wk", "\uff28awk", "Hawk)"])
def test_a_name_that_passes_for_another(name):
    with pytest.raises(ScenarioError, match="would be two states"):
        loaded(FIGHT, f"Dove + Dove -> Dove + {name}")


@pytest.mark.parametrize(
    ("rule", "message"),
    [
        ("Dove + hawk -> 2 Hawk", "can never fire.*Did you mean 'Hawk'"),
        ("Dove + Crow -> 2 Crow", "can never fire.*'Crow'"),
        ("Dove + Dove -> Dove + Hwak", "'Hwak' is used nowhere else. Did you mean 'Hawk'"),
    ],
)
def test_a_likely_slip(rule, message):
    with pytest.warns(ScenarioWarning, match=message):
        loaded(FIGHT, rule)


@pytest.mark.parametrize("name", shipped_scenarios())
def test_shipped_scenarios_give_no_warning(cli, name):
    outcome = cli("check", name)
    assert (outcome.status, outcome.err) == (0, "")


@pytest.mark.parametrize("reaction", ["Hawk -> 0", "∅ -> Hawk @ 2"])
def test_nothing_is_no_species(reaction):
    with warnings.catch_warnings(action="ignore"):  # about the volume
        model = loaded(FIGHT, reaction, kind="reactions")
    assert model.setup.state_count == loaded(FIGHT, kind="reactions").setup.state_count
    with pytest.raises(ScenarioError, match="unbalanced"):
        loaded(FIGHT, reaction)


def test_zero_is_a_species_if_agents_start_as_it():
    assert loaded("0 -> 1", kind="reactions", initial={"0": 20}).setup.state_count == 2


SMALL = {"n": 12, "protocol": "popcomp", "plugins": ["boosting"], "run": {"until": 1}}


@pytest.mark.parametrize(
    "content",
    [
        json.dumps(SMALL, indent="\t").encode(),
        *(
            f"# {word}\n{json.dumps(SMALL)}".encode(page)
            for word, page in (("試験表", "cp932"), ("許功", "big5"))
        ),
    ],
)
def test_files_as_they_are_saved(folder, content):
    Path("s.yaml").write_bytes(content)
    assert popsim.load("s.yaml").n == 12


@pytest.mark.parametrize("line", ["n = 12", "n:12"])
def test_a_line_without_its_colon_is_blamed(cli, line):
    Path("s.yaml").write_text(f"seed: 1\n{line}\nprotocol: popcomp\nrun: {{until: 1}}\n")
    outcome = cli("s.yaml")
    assert outcome.status == 2 and "s.yaml:2" in outcome.err and "n: 12" in outcome.err


def test_suggestions_know_the_folder_and_nested_keys(cli):
    Path("ours.yaml").write_text(json.dumps(SMALL))
    assert cli("ours", "--no-plot").status == 0
    assert "ours.yaml" in cli("oars").err
    assert "plugins.boosting.bound" in cli("ours.yaml", "--set", "bound=2").err


def test_the_command_prints_a_warning_once_and_keeps_it(cli):
    outcome = cli("tiny", "--set", "initial.Y0=1%", "--json", "--no-plot")
    (warning,) = json.loads(outcome.out)["warnings"]
    assert (outcome.status, outcome.err) == (0, f"popsim: warning: {warning}\n")


def test_a_state_that_only_a_leak_makes_is_no_slip():
    protocol, leak = (
        {"reactions": ["A -> B", "C -> D"]},
        {"use": "leaks", "from": "A", "to": "C", "rate": 0.1},
    )
    scenario = SMALL | {"protocol": protocol, "plugins": [leak], "initial": {"A": "n"}}
    assert quietly(lambda: popsim.load(scenario)).summary()["warnings"] == []


def test_overrides_that_cannot_do_what_they_seem_to(cli):
    cli("tiny", "--no-plot")
    assert "do not follow the new n" in cli("check", "results/tiny/scenario.yaml", "--set", "n=50").err
    assert "override of n has no effect" in cli("check", "sweep_convergence", "--set", "n=50").err


@pytest.mark.parametrize("key", ["initial.a", "events.0.set.a"])
def test_an_override_does_not_take_one_state_for_another(key):
    scenario = {
        "n": 100,
        "protocol": {"rules": ["a + A -> a + a"]},
        "initial": {"A": 5, "rest": "a"},
        "events": [{"at": 1, "set": {"A": 5}}],
        "run": {"until": 1},
    }
    with pytest.raises(popsim.ScenarioError, match="has the state A there, and a is another one"):
        popsim.load(scenario, **{key: 95})


def test_an_override_that_replaces_a_column_of_another_case_says_so():
    with pytest.warns(popsim.ScenarioWarning, match="replaces the column lead, and adds no column Lead"):
        popsim.load("tiny", columns={"lead": "X - Y"}, **{"columns.Lead": "Y - X"})


@pytest.mark.parametrize("overrides", [{"initial.I": 3}, {"n": 9}, {"protocol.ordered": True}])
@pytest.mark.parametrize("make", [popsim.load, popsim.solve])
def test_a_saved_scenario_says_that_its_values_do_not_follow_an_override(folder, make, overrides):
    make("epidemic", n=6).save("saved")
    with pytest.warns(popsim.ScenarioWarning, match=f"(?i)do not follow the new {next(iter(overrides))}"):
        popsim.load("saved/scenario.yaml", **overrides)
