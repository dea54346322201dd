"""A file of reactions means in popsim what it means where it came from, or popsim says that it does not."""

import math as maths
import warnings
from pathlib import Path

import pytest
from sbml_models import event, in_moles, made, rule, sbml, together
from support import finished

import popsim
from popsim import ScenarioError, ScenarioWarning

pytestmark = pytest.mark.usefixtures("folder")
AVOGADRO = 6.02214076e23


def written(text, name="model.xml"):
    Path(name).write_text(text, "utf-8")
    return name


def warnings_of(source, **overrides):
    with warnings.catch_warnings(record=True, action="always") as caught:
        popsim.load(source, **overrides)
    return [str(each.message) for each in caught]


def test_coarse_rounding_in_sbml_is_pointed_out():
    edit = together(in_moles(0), event("time > 1", Y="0.026"))
    name = written(sbml([("X -> Y", "X")], {"X": 0.034, "Y": 2.004}, edit=edit))
    scale = {"protocol.molecules_per_unit": 100}
    of_species, of_event = warnings_of(name, **scale)
    assert "species X: that is 3.4 molecules, and rounding to 3 changes it by 11.8%" in of_species
    assert "for Y, that is 2.6 molecules" in of_event
    assert warnings_of(name, **scale, initial={"X": 3}) == [of_event]


def test_coarse_rounding_in_a_crn_file_is_pointed_out():
    name = written("A @i 0.26\nB @i 20.01\nA -> B", "model.crn")
    (warning,) = warnings_of(name, **{"protocol.volume": 10})
    assert warning.startswith("model.crn:1: in 'A @i 0.26': that is 2.6 molecules")
    (warning,) = warnings_of(name, **{"protocol.volume": "1e-14 litre", "protocol.unit": "nmol/L"})
    assert warning.startswith("model.crn:1: initial.A: that is 1.566 molecules")


def test_the_advice_on_a_scale_can_be_followed():
    name = written(sbml([("X ->", "X")], {"X": 0.25}, edit=in_moles(0)))
    for overrides in ({}, {"protocol.molecules_per_unit": 1}):
        with pytest.raises(ScenarioError, match="molecules_per_unit=1000$"):
            popsim.load(name, **overrides)
    assert popsim.load(name, **{"protocol.molecules_per_unit": 1000}).n == 250


@pytest.mark.parametrize(("equation", "lost"), [("A A -> A B", 1), ("A -> B", 1), ("A A -> B", 2)])
def test_the_mean_field_of_a_deterministic_square_is_the_files_equation(equation, lost):
    name = written(sbml([(equation, "0.05 * A^2")], {"A": 8, "B": 0}))
    history = popsim.mean_field(name, **{"protocol.deterministic": True, "run.until": 5})
    assert history["A"].tolist() == pytest.approx([8 / (1 + lost * 0.4 * time) for time in range(6)])


def test_the_mean_field_of_deterministic_logistic_growth():
    name = written(sbml([("A <-> A A", "A * (1 - A / 20)")], {"A": 2}))
    history = popsim.mean_field(name, **{"protocol.deterministic": True, "run.until": 3})
    assert history["A"].tolist() == pytest.approx([20 / (1 + 9 * maths.exp(-time)) for time in range(4)])


def test_a_square_that_the_mean_field_does_not_keep_is_pointed_out():
    (warning,) = warnings_of(written(sbml([("A -> B", "A^2")], {"A": 8, "B": 0})))
    assert "mean field has A^2 + A" in warning and "protocol.deterministic=true" in warning
    pairs = written(sbml([("A A -> A B", "A * (A - 1)")], {"A": 8, "B": 0}))
    assert warnings_of(pairs) == []
    (warning,) = warnings_of(pairs, **{"protocol.deterministic": True})
    assert "which is a propensity" in warning


@pytest.mark.parametrize(("terms", "divisor"), [(900, lambda i: ""), (200, lambda i: f" / {i + 1.2345678}")])
def test_a_rule_may_be_a_long_sum(terms, divisor):
    amounts = {f"receptor_complex_{i}": i + 1 for i in range(terms)}
    formula = " + ".join(f"{name}{divisor(i)}" for i, name in enumerate(amounts))

    def edit(model):
        for species in model.getListOfSpecies():
            made(species, HasOnlySubstanceUnits=False)
        rule("total", formula)(model)

    reactions = [("receptor_complex_0 ->", "0 * receptor_complex_0")]
    name = written(sbml(reactions, amounts, parameters={"total": 0}, size=602.214076, edit=edit))
    model = finished(name, **{"run.until": 1})
    assert model.history["total"].tolist() == pytest.approx([eval(formula, dict(amounts)) / 602.214076] * 2)


def test_a_formula_has_limits():
    for formula, message in (("X" + " + X" * 200, "nested more than 150"), ("X" * 50_001, "50,000 char")):
        with pytest.raises(ScenarioError, match=message):
            popsim.load(written("X @i 5\nX ->", "model.crn"), columns={"long": formula})


@pytest.mark.parametrize("required", ['layout:required="false"', ""])
def test_faulty_drawings_are_skipped_and_lines_stay(required):
    package = "http://www.sbml.org/sbml/level3/version1/{}/version1"
    drawing = f"""<layout:listOfLayouts>
        <layout:layout layout:id="X" layout:colour="é"><layout:dimensions layout:width="wide"/>
        <listOfRenderInformation xmlns="{package.format("render")}"><nonsense/></listOfRenderInformation>
        </layout:layout></layout:listOfLayouts><layout:listOfLayouts/>"""

    def with_drawing(law, parameter="k"):
        text = sbml([("X ->", law)], {"X": 7}, (3, 1), {parameter: 1})
        text = text.replace(' level="3"', f' xmlns:layout="{package.format("layout")}" {required} level="3"')
        return text.replace("<listOfReactions>", f"{drawing}<listOfReactions>")

    assert popsim.load(written(with_drawing("X"))).n == 7
    text = with_drawing("X^3")
    line = text[: text.index("<reaction ")].count("\n") + 1
    with pytest.raises(ScenarioError, match=f"model.xml:{line}: reaction r0"):
        popsim.load(written(text))
    with pytest.raises(ScenarioError, match="Duplicate"):
        popsim.load(written(with_drawing("X", parameter="cell")))


def test_avogadro_is_the_number_that_sbml_fixes():
    name = written(sbml([("X ->", "X")], {"X": 1}, parameters={"p": 0}, edit=rule("p", "avogadro / 1e23")))
    assert finished(name, **{"run.until": 0}).history["p"][0] == pytest.approx(6.02214179, rel=1e-12)


def started(*events):
    name = written(sbml([("X ->", "0 * X")], {"X": 1, "Y": 1, "Z": 1}, edit=together(*events)))
    return finished(name, **{"run.until": 1}).history[["X", "Y", "Z"]].to_numpy().tolist()


def test_the_first_record_shows_a_chain_of_events_at_the_start():
    chain = [event("Y > 5", False, Z="30"), event("X > 5", False, Y="20"), event("time >= 0", X="10")]
    assert started(*chain) == [[10, 20, 30]] * 2
    assert started(event("time >= 0", X="10"), event("X > 5", X="X - 7")) == [[3, 1, 1]] * 2
    with pytest.warns(ScenarioWarning, match="the first record comes before it"):
        assert started(event("time >= 0", X="10"), event("X > 5", Y="Y + 1")) == [[10, 1, 1], [10, 2, 1]]
    with pytest.raises(ScenarioError, match="set each other off without end"):
        started(event("X < 5", X="9"), event("X > 5", X="0"))


def test_crn_rates_may_be_forward_and_backward():
    name = written("A @i 60\nA <=> B [bw = 1, fw = 2]", "model.crn")
    assert popsim.mean_field(name)["B"].iloc[-1] == pytest.approx(40)


COMPLEXES = """\
# Domain specifications
length t = 5
sequence x = ACGT : 4
sup-sequence tx = t x : 9

# Resting complexes
0 = t x @initial 100 nM
gate-1 = x( + ) t* @constant 2e-07 M
12 = t( x + x( + ) ) @i 100 nM
e7 = t( x( + x + ) ) @i 200 nM
"""
CONDENSED = """\
macrostate 0 = [0]
macrostate gate-1 = [gate-1]
macrostate 12 = [12, e7]
reaction [condensed      =  0.003 /nM/s ] 0 + gate-1 -> 12
reaction [condensed      =    6e+07 /M/m ] 0 + 0 -> e9
"""
DETAILED = """\
reaction [bind21         =  1.5e+06 /M/s ] 0 + gate-1 -> 12
reaction [branch-3way    =           30 /s   ] 12 -> e7
"""


def read_pil(text, **options):
    protocol = {"file": written(text, "enum.pil"), "volume": "1 fL", **options}
    model = popsim.load({"protocol": protocol, "run": {"until": 1}})
    return model.counts(), [rate for *_, rate in model.setup.protocol.popsim_reactions()]


def test_peppercorns_reactions_are_read_in_either_form():
    size = 1e-15 * AVOGADRO
    detailed = {"0": 60, "gate-1": 120, "12": 60, "e7": 120}, pytest.approx([1.5e6 / size, 30])
    condensed = {"0": 60, "gate-1": 120, "12": 181}, pytest.approx([3e6 / size, 1e6 / size])
    assert read_pil(COMPLEXES + DETAILED) == detailed
    assert read_pil(COMPLEXES + CONDENSED) == condensed
    assert read_pil(COMPLEXES + CONDENSED + DETAILED, condensed=False) == detailed
    assert read_pil(COMPLEXES + CONDENSED + DETAILED, condensed=True) == condensed


def test_a_pil_file_runs_and_its_results_open(cli):
    name = written(COMPLEXES + DETAILED, "enum.pil")
    assert cli(name, "--set", "protocol.volume=1fL", "--set", "initial.e7=0nM", "--no-plot").status == 0
    assert popsim.load("results/enum").counts() == {"gate-1": 120, "e7": 120}


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (COMPLEXES, {}, "If it is Peppercorn's input"),
        (COMPLEXES + CONDENSED + DETAILED, {}, "has its network twice"),
        (COMPLEXES + DETAILED, {"condensed": True}, "no condensed reactions"),
        (COMPLEXES + DETAILED, {"volume": 5}, "needs a volume"),
        (COMPLEXES + "reaction 0 -> 12", {}, "enum.pil:11: .*expected PIL"),
        (COMPLEXES.replace("200 nM", "2 uM") + CONDENSED, {}, "enum.pil:10: .*need one unit"),
        (COMPLEXES + CONDENSED.replace("12, ", "") + DETAILED, {"condensed": True}, "12 is in no macrostate"),
    ],
)
def test_a_pil_file_that_cannot_be_read_is_explained(text, options, message):
    with pytest.raises(ScenarioError, match=message):
        read_pil(text, **options)
