"""SBML and .crn files, which are read exactly or refused, and `popsim export`."""

import json
import math as maths
from collections import Counter
from pathlib import Path

import libsbml
import pytest
from sbml_models import event, in_moles, made, math, rule, sbml, together
from support import finished

import popsim
from popsim import ScenarioError

pytestmark = pytest.mark.usefixtures("folder")
AVOGADRO = 6.02214076e23
DECAY = [("X ->", "k * X")], {"X": 40}


def written(text, name="model.xml"):
    Path(name).write_text(text, "utf-8")
    return name


def propensities(source, **overrides):
    """By reactants and products, with the factor of a b or of a (a - 1)."""
    found = Counter()
    for left, right, rate in popsim.load(source, **overrides).setup.protocol.popsim_reactions():
        found[f"{' '.join(sorted(left))} -> {' '.join(sorted(right))}".strip()] += rate
    return dict(found)


def twice(model):
    made(model.createFunctionDefinition(), Id="twice", Math=math("lambda(k, B, 2 * k * B)"))


@pytest.mark.parametrize("level", [(2, 4), (3, 1), (3, 2)])
@pytest.mark.parametrize(
    ("equation", "law", "expected"),
    [
        ("A B -> C", "k * A * B", {"A B -> C": 3}),
        ("A B -> C", "cell * (B / 2) * (k + 1)^2 * A / sqrt(4)", {"A B -> C": 4}),
        ("A B -> C", "twice(B, A)", {"A B -> C": 2}),
        ("A A -> C", "k * A * (A - 1) / 2", {"A A -> C": 1.5}),
        ("A A -> C", "k * A^2 - A * k", {"A A -> C": 3}),
        ("A A -> A C", "k * A * A", {"A A -> A C": 3, "A -> C": 3}),
        ("A B <-> C", "k * (A * B - C / 6)", {"A B -> C": 3, "C -> A B": 0.5}),
        ("-> C C C", "k", {"-> C C C": 3}),
        ("A ->", "A * (k + B)", {"A ->": 3, "A B -> B": 1}),
        ("A ->", "A * F / (F + factorial(3) - 1)", {"A ->": 0.5}),
        ("F -> A", "k", {"-> A": 3}),
        ("F -> A", "k * F", {"F -> A F": 3}),
        ("F A B -> C", "k * F * A * B", {"A B -> C": 15}),
    ],
)
def test_mass_action_however_it_is_written(level, equation, law, expected):
    text = sbml([(equation, law)], {"A": 4, "B": 3, "C": 0, "$F": 5}, level, {"k": 3}, edit=twice)
    assert propensities(written(text)) == pytest.approx(expected)


def test_parameters_are_local_first_and_can_be_set():
    reactions = [("X ->", "k * X", {"k": 7, "own": 1}), ("-> X", "k * flow", {"flow": 5})]
    name = written(sbml(reactions, {"X": 4}, parameters={"k": 2}))
    assert propensities(name) == {"X ->": 7, "-> X": 10}
    assert propensities(name, **{"protocol.k": 3, "protocol.flow": 4}) == {"X ->": 7, "-> X": 12}
    assert popsim.load(name, **{"initial.X": 9}).n == 9
    with pytest.raises(ScenarioError, match="unknown option or parameter 'flwo'.*Did you mean 'flow'"):
        popsim.load(name, **{"protocol.flwo": 1})


@pytest.mark.parametrize("level", [(2, 4), (3, 2)])
def test_concentrations_in_moles_become_molecules(level):
    def edit(model):
        in_moles(-9)(model)
        for species in model.getListOfSpecies():
            made(species, HasOnlySubstanceUnits=False, InitialConcentration=500)

    reactions = [("A B -> C", "cell * 0.001 * A * B"), ("C ->", "cell * 2 * C"), ("A A -> B", "cell * A^2")]
    name, size = (
        written(sbml(reactions, dict.fromkeys("ABC", 0), level, size=1e-15, edit=edit)),
        1e-24 * AVOGADRO,
    )
    with pytest.raises(ScenarioError, match=r"reaction r2: its law has A\^2.*protocol.deterministic=true"):
        popsim.load(name)
    asked = {"protocol.deterministic": True}
    assert popsim.load(name, **asked).counts() == dict.fromkeys("ABC", 301)
    assert propensities(name, **asked) == pytest.approx(
        {"A B -> C": 0.001 / size, "C ->": 2, "A A -> B": 1 / size}
    )


def test_rules_are_columns_and_initial_assignments_are_worked_out():
    def start(model):
        made(model.createInitialAssignment(), Symbol="X", Math=math("half * 10"))

    edit = together(rule("Y", "2 * X"), rule("speed", "k * X"), rule("late", "ln(X + 1) * (time > 1)"), start)
    parameters = {"k": 0.5, "half": 3, "speed": 0, "late": 0}
    name = written(sbml([("X ->", "speed")], {"X": 1, "Y": 0}, parameters=parameters, edit=edit))
    history = finished(name, **{"run.until": 2}).history
    assert propensities(name) == {"X ->": 0.5} and history["X"][0] == 30
    assert history["Y"].equals(2 * history["X"])
    assert history["late"].tolist() == pytest.approx([0, 0, maths.log(history["X"][2] + 1)])


def with_events(*events, k=0.0):
    return written(sbml(*DECAY, parameters={"k": k}, edit=together(*events)))


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([event("time >= 2", X="7")], [40, 40, 7, 7]),
        ([event("2 < time", X="7")], [40, 40, 40, 7]),
        ([event("time >= 0", X="X + 2")], [42, 42, 42, 42]),
        ([event("time >= 0", initial=True, X="1")], [40, 40, 40, 40]),
        ([event("time >= 1", X="X - 15"), event("X < 30", X="2 * 50")], [40, 100, 100, 100]),
        ([event("time >= 2 && X > 3", X="0")], [40, 40, 0, 0]),
        ([event("time > 1", k="1e9"), event("time > 1.5", k="0", X="5")], [40, 40, 5, 5]),
        ([event("time >= 1", X="99"), event("X > 90", X="9"), event("X < 10", X="50")], [40, 50, 50, 50]),
    ],
)
def test_events_have_come_by_the_record_at_their_time(events, expected):
    name = with_events(*events)
    assert finished(name, **{"run.until": 3}).history["X"].tolist() == expected
    past_its_end = popsim.load(name, **{"run.until": 0})
    past_its_end.run(until=3)
    assert past_its_end.history["X"].tolist() == expected


def decay(edit=lambda model: None, law="k * X", amount=40):
    return sbml([("X ->", law)], {"X": amount}, (3, 1), {"k": 1, "p": 0}, edit=edit)


def first_reaction(**values):
    return lambda model: made(model.getReaction(0), **values)


ENTITIES = (
    '<?xml version="1.0"?>\n<!DOCTYPE sbml [<!ENTITY secret SYSTEM "secret.txt">]>\n<sbml>&secret;</sbml>'
)
COMP = "http://www.sbml.org/sbml/level3/version1/comp/version1"
REFUSED = [
    (decay(law="X / (k + X)"), r"reaction r0: its law is not mass action, as it has X / \(1 \+ X\)"),
    (decay(law="k"), "could fire when there is too little X"),
    (decay(law="X * time"), "not mass action, as it has time"),
    (decay(law="X^3"), r"multiplies X \* X \* X"),
    (decay(law="X * (9 - X)"), "a negative term"),
    (decay(law="delay(X, 1)"), "it uses delay"),
    (decay(law="piecewise(X, X > 3, 0)"), "a piecewise whose condition can change"),
    (decay(law="q * X"), "it names q, which is no species"),
    (decay(law="X / p"), "not mass action, as it has X / 0"),
    (decay(amount=0.5), "species X: that is 0.5 molecules"),
    (decay(in_moles(0)), "2.41e.25 molecules.*molecules_per_unit=1"),
    (decay(rule("p", "1", "createRateRule")), "rateRule p: popsim does not have rate rules"),
    (decay(rule("p", "X - p", "createAlgebraicRule")), "algebraic rules"),
    (decay(rule("k", "k + 1")), "is defined by itself"),
    (decay(lambda model: made(model.createConstraint(), Math=math("X > 1"))), "constraints"),
    (decay(lambda model: model.setConversionFactor("k")), "conversion factors"),
    (decay(first_reaction(Fast=True)), "fast reactions"),
    (decay(lambda model: model.getReaction(0).unsetKineticLaw()), "without a kinetic law"),
    (decay(lambda model: model.getReaction(0).getReactant(0).setStoichiometry(0.5)), "no whole number"),
    (
        decay(lambda model: event("X < 9", X="1")(model).createDelay().setMath(math("1"))),
        "event e1: it has a delay",
    ),
    (decay(lambda model: event("X < 9", X="1")(model).createPriority().setMath(math("1"))), "a priority"),
    (decay(event("X < 9", X="2 * X")), "it gives X a formula"),
    (decay(event("X < 9", k="2")), "only at a time"),
    (decay(event("X < time", X="2")), "compare the time only with a constant"),
    (decay(event("X > 9", initial=True, X="2")), "holds from the start"),
    (decay(event("time > 9", cell="2")), "it assigns to cell"),
    (decay(together(event("time > 9", k="2"), rule("p", "k"))), "only if kinetic laws alone depend on it"),
    (
        decay(together(event("X < 9", X="20"), event("X < 10", X="30"))),
        "event e\\d may come at the same moment and change its trigger",
    ),
    (decay(together(event("time > 1", X="9"), event("time > 1", X="X + 1"))), "change what it adds to"),
    (decay(law="1.5 * X").replace("1.5", "1,5"), "expected a number, not '1,5'"),
    (decay(law="27 * X").replace("27", "2.7"), "expected an integer, not '2.7'"),
    (decay().replace('id="p"', 'id="k"'), "not valid SBML: Duplicate"),
    (
        decay().replace(
            ' level="3"',
            f' xmlns:comp="{COMP}" comp:required="true" level="3"',
        ),
        "the package comp",
    ),
    (decay()[:-30], "not valid XML"),
    ("<html/>", "not valid SBML"),
    (ENTITIES, "it has a DOCTYPE"),
    ("<a>" * 10**5, "nested more than 100 deep"),
    (decay().replace("<times/>", "<times/>" + "<cn>1</cn>" * 10**5), "more than 1,000 elements"),
]


@pytest.mark.parametrize(("text", "message"), REFUSED, ids=[message for _, message in REFUSED])
def test_all_else_is_refused_by_name_and_line(text, message):
    with pytest.raises(ScenarioError, match=rf"^model.xml:\d+: .*{message}"):
        popsim.load(written(text))


def test_a_file_past_the_limit_is_not_read():
    with open("huge.xml", "wb") as file:
        file.truncate(10**9)
    with pytest.raises(ScenarioError, match="1,000,000,000 bytes; the limit is 16,777,216"):
        popsim.load("huge.xml")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "latin-1"])
def test_encodings(encoding):
    text = decay(first_reaction(Name="décès")).replace(
        "UTF-8", {"latin-1": "ISO-8859-1"}.get(encoding, encoding.removesuffix("-sig"))
    )
    Path("model.xml").write_bytes(text.replace("\n", "\r\n").encode(encoding))
    assert propensities("model.xml") == {"X ->": 1}


def test_a_result_folder_needs_neither_the_file_nor_libsbml(cli, monkeypatch):
    name = with_events(event("time >= 2", X="X + 70"), k=1.0)
    scenario = {"seed": 3, "protocol": {"file": name}, "columns": {"double": "2 * X"}, "run": {"until": 4}}
    assert cli(written(json.dumps(scenario), "mine.yaml"), "--no-plot").status == 0
    monkeypatch.setattr("popsim._formats.network_files.find_spec", lambda name: None)
    assert 'pip install "popsim[sbml]"' in cli(name).err
    Path(name).unlink()
    assert finished("results/mine/scenario.yaml").history.equals(popsim.load("results/mine").history)


def test_a_scenarios_events_change_a_files_parameters():
    name = written(sbml([("X ->", "k * on * X")], {"X": 10**6}, parameters={"k": 1, "on": 1, "idle": 0}))
    events = [{"at": 2, "options": {"protocol.on": 1}}, {"at": 1, "options": {"protocol": {"on": 0, "k": 3}}}]
    left = popsim.mean_field(name, events=events, **{"run.until": 3})["X"] / 1e6
    assert left.tolist() == pytest.approx([1, maths.exp(-1), maths.exp(-1), maths.exp(-4)])
    with pytest.raises(ScenarioError, match="must name the same ones"):
        popsim.load(name, events=[*events, {"when": "X < 9", "options": {"protocol.k": 2}}])
    with pytest.raises(ScenarioError, match="protocol.idle: nothing in the model depends on it"):
        popsim.load(name, **{"protocol.idle": 1})


def test_a_count_of_the_scenario_reaches_initial_assignments_and_its_saved_form(cli):
    def start(model):
        made(model.createInitialAssignment(), Symbol="k", Math=math("X / 10"))

    assert propensities(name := written(decay(start)), **{"initial.X": 70}) == {"X ->": 7}
    assert cli(name, "--no-plot").status == 0 and popsim.load("results/model", **{"initial.X": 99}).n == 99


def test_a_sweep_over_a_parameter_of_a_file():
    trials = popsim.sweep(with_events(), grid={"protocol.k": [0, 1e9]}, trials=2, workers=1, out="swept")
    assert trials["X"].tolist() == [40, 40, 0, 0] == popsim.load("swept").trials["X"].tolist()


CRN = """\
# A comment
A @i 50; B @ initial 2e1
fuel @c 3

A + B -> 2C [k = 0.3]  # another
2C <=> D + A + A [kr = 2, kf = 1]
fuel -> A; D -> [4]
"""


def test_crn_constants_are_those_of_differential_equations():
    name = written(CRN.replace("D + A + A", "D"), "model.crn")
    assert popsim.load(name).counts() == {"A": 50, "B": 20, "fuel": 3}
    expected = {"A B -> C C": 0.3, "C C -> D": 1, "D -> C C": 2, "fuel -> A fuel": 1, "D ->": 4}
    assert propensities(name) == expected
    larger = popsim.mean_field(name, **{"protocol.volume": 100, "run.until": 1})
    assert larger["D"].tolist() == pytest.approx(
        (100 * popsim.mean_field(name, **{"run.until": 1})["D"]).tolist()
    )


def test_crn_with_molar_rates():
    text = "# Condensed reactions: concentration = nM, time = s\n"
    text += "A @i 500\nB @i 1 uM\nA + B -> C + D + E + F [k = 0.002]"
    name = written(text, "circuit.crn")
    with pytest.raises(ScenarioError, match="the file is in nM, so it needs a volume"):
        popsim.load(name)
    volume = {"protocol.volume": "1fL"}
    assert popsim.load(name, **volume).counts() == {"A": 301, "B": 602}
    assert propensities(name, **volume) == pytest.approx({"A B -> C D E F": 2e6 / 1e-15 / AVOGADRO})


@pytest.mark.parametrize(
    ("unit", "seconds"), [("ms", 0.001), ("s", 1), ("min", 60), ("m", 60), ("hours", 3600)]
)
def test_crn_rates_are_per_the_time_that_the_file_names(unit, seconds):
    text = f"# concentration = nM, time = {unit}\nA @i 5\n-> A [k = 7]\nA -> B [k = 3]\nA + B -> C [k = 2]\n"
    name, per_nanomolar = written(text + "C -> A [k = 5 /s]", "timed.crn"), 1e-24 * AVOGADRO
    assert sorted(propensities(name, **{"protocol.volume": "1fL"}).values()) == pytest.approx(
        sorted([7 * per_nanomolar / seconds, 3 / seconds, 2 / per_nanomolar / seconds, 5])
    )


def test_crn_with_an_unknown_unit_of_time_is_refused():
    name = written("# concentration = nM, time = moons\nA @i 5\nA -> B [k = 3]", "timed.crn")
    with pytest.raises(ScenarioError, match=r"timed\.crn:3: .*moons"):
        popsim.load(name, **{"protocol.volume": "1fL"})


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CRN, "model.crn:6: .*one or two reactants, not 3"),
        ("A @i 0.5\nA -> B", "model.crn:1: .*0.5 molecules"),
        ("A @i 1\nA @i 2", "model.crn:2: .*an amount already"),
        ("A <=> B [k = 1]", r"model.crn:1: .*expected \[kf = 1, kr = 2\]"),
        ("A => B", "model.crn:1: .*expected a reaction"),
        ("A + -> B", "model.crn:1: .*expected a species"),
        ("A @i 1", "it has no reaction"),
    ],
)
def test_a_bad_crn_line_is_named(text, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.load(written(text, "model.crn"))


def exported(cli, scenario):
    outcome = cli("export", written(json.dumps(scenario), "mine.yaml"), "-o", "out.xml")
    assert outcome.status == 0, outcome.err
    document = libsbml.readSBML("out.xml")
    document.checkConsistency()
    assert not document.getNumErrors(libsbml.LIBSBML_SEV_ERROR)
    return "out.xml"


def test_an_exported_network_reads_back_the_same(cli):
    reactions = ["2 `Ca2+` <-> `a<b&c` @ 3, 0.1", "0 -> 3 pi @ 0.01", "pi + F -> `2nd` @ 7"]
    scenario = {
        "seed": 5,
        "protocol": {"reactions": reactions, "volume": 20, "constant": "F"},
        "initial": {"Ca2+": 90, "F": 4},
        "columns": {"bound": "2 * `a<b&c` / n"},
        "events": [
            {"at": 2, "set": {"pi": 1}},
            {"every": 2, "add": {"pi": 9}},
            {"when": "`2nd` > 10%", "set": {"2nd": 0}},
        ],
        "run": {"until": 5},
    }
    name = exported(cli, scenario)
    assert propensities(name) == pytest.approx(propensities(scenario), rel=1e-14)
    ours, theirs = popsim.mean_field(scenario), popsim.mean_field(name, **{"run.until": 5})
    assert list(theirs) == list(ours)
    assert theirs.iloc[:, 2:].to_numpy() == pytest.approx(ours.iloc[:, 2:].to_numpy(), rel=1e-6)


def test_rules_are_exported_in_continuous_time(cli):
    rules = ["A + B -> U + U @ 0.5", "U + U -> A + B"]
    scenario = {
        "n": 11,
        "protocol": {"rules": rules},
        "initial": {"A": 6, "rest": "B"},
        "run": {"until": "U == 10"},
    }
    name = exported(cli, scenario)
    assert propensities(name) == pytest.approx({"A B -> U U": 0.1, "U U -> A B": 0.1})
    assert popsim.solve(name, run=scenario["run"]).time == pytest.approx(popsim.solve(scenario).time)


def test_export_refuses_what_sbml_cannot_hold_and_keeps_other_files(cli):
    assert "--set events=null" in cli("export", "popcomp_reactions").err
    assert "popsim did not write it" in cli("export", "birth_death", "-o", written(decay())).err
    assert Path("model.xml").read_text() == decay()
