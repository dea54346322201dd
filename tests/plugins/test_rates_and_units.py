"""Units as chemists write them, names in rates, refusals that lead somewhere, and networks that explode."""

import random
import re
import warnings

import pytest
from popsim.plugins._protocols.one_try import generators_of

import popsim
from popsim import ScenarioError

AVOGADRO = 6.02214076e23


def network(*reactions, initial=None, **options):
    protocol = {"reactions": list(reactions), "volume": "1 fL", "species": "B", **options}
    return {"seed": 1, "protocol": protocol, "initial": initial or {"A": 9, "B": 9}, "run": {"until": 1}}


def rate(scenario):
    return popsim.load(scenario).setup.protocol.popsim_reactions()[0][2]


def warnings_of(scenario):
    with warnings.catch_warnings(record=True, action="always") as caught:
        popsim.load(scenario)
    return [str(each.message) for each in caught]


@pytest.mark.parametrize(
    "volume",
    ["1e-12 litre", "1e-12 Liters", "1 picolitre", "1e-6 µL", "1e-6uL", "1e-9 mL", "1e-9 cm3", "1000 µm³"],
)
def test_a_picolitre(volume):
    assert popsim.load(network("A -> 0", initial={"A": "1 µM"}, volume=volume)).n == 602_214


@pytest.mark.parametrize(
    "amount",
    [
        "2000 nmol/L",
        "2e-6 mol/l",
        "2e-6 molar",
        "2 micromolar",
        "2 µmol L⁻¹",
        "2 umol per litre",
        "2 mmol/m^3",
    ]
    + ["2uM", "2e-6 mol dm-3", "2 zeptomoles", "1204 molecules"],
)
def test_two_micromolar_in_a_femtolitre(amount):
    assert popsim.load(network("A -> 0", initial={"A": amount})).n == 1204


@pytest.mark.parametrize(
    "written",
    ["3e6 1/(M s)", "3e6/(M*s)", "3e6 M^-1 s^-1", "3×10⁶ M⁻¹s⁻¹", "3e6 M-1s-1", "3 (µM·s)^-1", "3e6 L/mol s"]
    + ["3e6 dm^3 mol^(-1) s^(-1)", "180 per uM per min", "3e6 1/M 1/s", "3e6 / M / s", "3e6 per (M s)"],
)
def test_a_rate_for_two_reactants(written):
    expected = pytest.approx(3e6 / 1e-15 / AVOGADRO)
    assert rate(network(f"A + B -> 0 @ {written}")) == expected
    assert rate(network("A + B -> 0 @ k", k=written)) == expected


@pytest.mark.parametrize(
    "written", ["30 /min", "1800 per hour", "1800 h^-1", "0.5 1/s", "1/2 s⁻¹", "43200/day", "0.5 * 1/sec"]
)
def test_a_rate_for_one_reactant(written):
    assert rate(network(f"A -> 0 @ {written}")) == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (network("A -> 0", volume="1 pint"), "protocol.volume: unknown unit 'pint'"),
        (network("A -> 0", initial={"A": "5 nM"}, volume="1 pint"), "volume '1 pint': unknown unit 'pint'"),
        (network("A -> 0", volume="1 µm"), "µm is no unit of volume"),
        (network("A -> 0", initial={"A": "5 mg/L"}), "initial.A: unknown unit 'mg'"),
        (network("A -> 0", initial={"A": "5 nm"}), "expected a count, a concentration"),
        (network("A -> 0 @ 2 per week"), "unknown unit 'week'"),
        (network("A -> 0 @ 1/d"), "unknown unit 'd'.*Nor is there a parameter"),
        (network("A + B -> 0 @ 2 M^-1 /(11 s)"), "cannot read the unit"),
        (network("A -> 0 @ 2 * k", k="6 /min"), "k has a unit, so it must be the whole rate"),
        (network("A -> 0 @ 2 * C", "B -> C"), "cannot follow the count of C"),
        (network("A -> 0 @ 2/B"), "cannot follow the count of B"),
        (network("A -> 0 @ 1/(1 + B)"), "cannot follow the count of B"),
        (network("A -> 0 @ k", k="B/2"), "cannot follow the count of B"),
        (network("A -> n @ 1/`n`"), "cannot follow the count of `n`"),
        (network("A -> n @ `n`"), "cannot follow the count of `n`"),
        (network("A -> 0 @ exp(-time)"), "cannot follow the time"),
        (network() | {"n": 18, "protocol": {"rules": "A + B -> A + A @ 1/B"}}, "follow the count of B"),
    ],
)
def test_a_unit_or_a_name_that_cannot_be_is_named(scenario, message):
    with pytest.raises(ScenarioError, match=message):
        popsim.load(scenario)


JOINING = {"events": {"at": 1, "add": {"A": 5}}}
RULES = network() | {"n": 18, "protocol": {"rules": "A + B -> A + A @ 1/n"}}


@pytest.mark.parametrize(
    ("scenario", "message"),
    [
        (network("A -> 0 @ n/9"), "in 'A -> 0 @ n/9': n after the @ stays at its starting value, 18,"),
        (network("A -> 0 @ 2 * k", k="1/n"), "stays at its starting value"),
        (network("A -> B @ 1/n") | JOINING, "stays at its starting value"),
        (RULES | JOINING, "stays at its starting value"),
        (network("A -> N @ 1/N"), "not the count of the state N"),
        (network("A -> B @ k", "B -> k", k=2), "k after the @ is the parameter"),
        (network("A -> s @ 2/s"), "/s is a unit"),
        (network("A -> B @ 6 /h", h=2), "/h divides by the parameter h"),
        (network("A -> 0", initial={"A": "4 nM"}), "initial.A: that is 2.409 molecules, and rounding to 2"),
        (network("A -> 0") | {"events": {"at": 1, "add": {"A": "1 nM"}}}, "add.A: .* changes it by 66.1%"),
    ],
)
def test_what_may_be_meant_otherwise_is_pointed_out(scenario, message):
    (warning,) = warnings_of(scenario)
    assert re.search(message, warning)


@pytest.mark.parametrize(
    "scenario",
    [
        network("A -> B @ 1/n"),
        RULES,
        network("A -> B @ 6 / h", h=2),
        network("A + B -> M @ 2 /M/s"),
        network("A -> 0", initial={"A": "100 nM"}),
    ],
)
def test_what_is_plain_gets_no_warning(scenario):
    assert warnings_of(scenario) == []


def refusal_on_a_ring(kind, line):
    scenario = network() | {"n": 18, "protocol": {kind: line}, "scheduler": {"use": "graph", "kind": "cycle"}}
    with pytest.raises(ScenarioError) as caught:
        popsim.load(scenario)
    return str(caught.value)


def test_rules_and_reactions_do_not_send_the_user_to_each_other():
    for kind in ("rules", "reactions"):
        assert "A + X -> B + X" in refusal_on_a_ring(kind, "A -> B")
        assert "cannot have a scheduler" in refusal_on_a_ring(kind, "A -> 2 B")
    assert "`rules`" not in refusal_on_a_ring("reactions", "A -> 2 B")
    assert "probabilities of at most 1" in refusal_on_a_ring("reactions", "A + B -> 2 A @ 3")
    for line in ("A + B <-> 2 A", "2 A + B -> 3 A", "2 A + B -> A"):
        assert "`reactions`" not in refusal_on_a_ring("rules", line)


def test_an_explosion_is_announced_once_and_the_advice_works():
    growth = network("X -> 2 X", initial={"X": 1})
    with warnings.catch_warnings(record=True, action="always") as caught:
        popsim.load(growth, run={"until": "n > 1e9", "max_time": 100}).run()
        assert not caught
        popsim.load(growth, initial={"X": 4e11}, run={"until": 1.5, "record_every": 0.1}).run()
    (warning,) = caught
    assert re.search(
        "may explode: by time (0.9|1).* from 400,000,000,000 to .*max_time", str(warning.message)
    )


GENERATOR = random.Random(1)
IN_A_LIST = [GENERATOR]


def test_which_generators_of_a_function_are_found():
    assert GENERATOR in generators_of(lambda: GENERATOR.random(), [])
    assert GENERATOR not in generators_of(lambda: IN_A_LIST[0].random(), [])
    assert GENERATOR not in generators_of(lambda: sum(GENERATOR.random() for _ in "ab"), [])
