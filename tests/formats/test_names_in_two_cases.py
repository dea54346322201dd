"""Names that differ only in case or in an underscore are different things, if a file has both."""

from pathlib import Path

import pytest

import popsim

MATH = '<kineticLaw><math xmlns="http://www.w3.org/1998/Math/MathML">{}</math></kineticLaw>'
SPECIES = '<speciesReference species="A" stoichiometry="1" constant="true"/>'
# dA/dt = k_1 - k1 A, so A settles at k_1 / k1.
MODEL = f"""<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" level="3" version="2">
<model substanceUnits="item" extentUnits="item">
<listOfCompartments><compartment id="cell" size="1" constant="true"/></listOfCompartments>
<listOfSpecies><species id="A" compartment="cell" initialAmount="0" hasOnlySubstanceUnits="true"
 boundaryCondition="false" constant="false"/></listOfSpecies>
<listOfParameters><parameter id="k1" value="2" constant="true"/>
<parameter id="k_1" value="60" constant="true"/>
</listOfParameters><listOfReactions>
<reaction id="made" reversible="false"><listOfProducts>{SPECIES}</listOfProducts>
{MATH.format("<ci>k_1</ci>")}</reaction>
<reaction id="lost" reversible="false"><listOfReactants>{SPECIES}</listOfReactants>
{MATH.format("<apply><times/><ci>k1</ci><ci>A</ci></apply>")}</reaction>
</listOfReactions></model></sbml>"""


@pytest.fixture(autouse=True)
def files(folder):
    Path("two.xml").write_text(MODEL)
    Path("two.crn").write_text("A @i 100\nA -> a\na -> B\n")


@pytest.mark.parametrize(
    ("keys", "settled"),
    [
        ({"protocol.k1": 3}, 20),
        ({"protocol.k_1": 10}, 5),
        ({"events": [{"at": 1, "options": {"protocol.k1": 6}}]}, 10),
    ],
)
def test_a_parameter_is_the_one_of_that_very_name(keys, settled):
    assert popsim.mean_field("two.xml", **keys)["A"].iloc[-1] == pytest.approx(settled)


def test_a_name_that_could_be_either_is_refused():
    with pytest.raises(popsim.ScenarioError, match="'K1' could be 'k1' or 'k_1'"):
        popsim.load("two.xml", **{"protocol.K1": 3})
    with pytest.raises(popsim.ScenarioError, match="sets the parameter k_1, and k1 is another one"):
        popsim.load({"protocol": {"file": "two.xml", "k_1": 9}, "run": {"until": 1}}, **{"protocol.k1": 3})


def test_a_species_without_an_amount_is_not_taken_for_another():
    assert popsim.load("two.crn", initial={"a": 7}).counts() == {"A": 100, "a": 7}
    assert popsim.load("two.xml", initial={"a": 7}).counts() == {"A": 7}
