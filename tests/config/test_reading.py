"""Files as people save and type them."""

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import popsim
from popsim._blueprint.prepare import prepare
from popsim._config.document import Document
from popsim._expressions.arithmetic import number

CLEAN = """\
# Töpfer's example
n: 1000
seed: 1
protocol: popcomp
initial: {X0: 30, Y0: 10}
plugins:
  - {use: boosting, bound: 3}
events:
  - {at: 2, set: {X0: 10, Y0: 30}}
run: {until: 4, record_every: 0.5}
"""


def understood(folder, content):
    path = folder / "s.yaml"
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return (blueprint := prepare(Document.open(path))).written_out(1, blueprint.engine)


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp437"]
)
@pytest.mark.parametrize("newline", ["\r\n", "\r"])
def test_encodings_and_line_ends(folder, encoding, newline):
    assert understood(folder, CLEAN.replace("\n", newline).encode(encoding)) == understood(folder, CLEAN)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *(
            ("1000", n)
            for n in ("1e3", "1E+3", "10^3", "10**3", "1_000", "'1000'", '"1e3"', "1000.0", "1 000")
        ),
        *(("X0: 30", x) for x in ("x0: 30", "X_0: 30", "X₀: 30", "X0: 3%", "X0: 0.03*n", "X0: 3*log2(n)")),
        ("n: ", "N:\t"),
        ("record_every", "Record-Every"),
        ("popcomp", "PopComp"),
        ("popcomp", "“popcomp”"),
        ("  - {use", "\u00a0\u00a0- {USE"),
        ("{use: boosting, bound: 3}", "boosting: {Bound: '3'}"),
        ("seed: 1", "seed: 1\t# comment\t"),
        ("{until: 4,", "{<<: {until: 4},"),
    ],
)
def test_spellings(folder, old, new):
    assert understood(folder, CLEAN.replace(old, new, 1)) == understood(folder, CLEAN)


BOMB = "a0: &a0 [x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{', '.join([f'*a{i}'] * 9)}]\n" for i in range(9)
)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("seed", "sead", ":3: sead: unknown key.*Did you mean 'seed'"),
        ("until", "untill", ":10: run.untill: unknown key.*Did you mean 'until'"),
        ("seed: 1", "seed: 1\nseed: 2", ":4: the key 'seed' is repeated; it is also at .*:3"),
        ("seed: 1", "seed: 1\nSeed: 2", ":4: Seed: the key 'seed' is repeated"),
        ("X0: 30", "X0: 30, x_0: 3", ":5: initial.x_0: the state X0 is repeated"),
        ("X0: 30", "XX0: 30", ":5: initial.XX0: unknown state.*Did you mean 'X0'"),
        ("Y0: 10", "Y0: 10, rest: Y77", ":5: initial.rest: unknown state"),
        ("boosting", "bosting", ":7: plugins.0.use: unknown plugin.*Did you mean 'boosting'"),
        ("bound", "bond", ":7: plugins.0.bond: unknown option.*Did you mean 'bound'"),
        ("bound: 3", "bound: 0", ":7: plugins.0.bound: expected auto, or a bound from 1"),
        ("bound: 3", "bound: 2.5", ":7: plugins.0.bound: expected a whole number"),
        ("bound: 3", "bound: on", ":7: plugins.0.bound: expected a number"),
        ("X0: 30", "X0: 999", ":5: initial.Y0: the counts add up to 1,009, above n = 1,000"),
        ("X0: 30", "X0: -1", ":5: initial.X0: expected a count that is not negative"),
        ("X0: 30", "X0: 1,000", ":5: 1,000 is ambiguous"),
        ("X0: 30", "X0: 1.000", ":5: initial.X0: 1.000 is ambiguous"),
        ("X0: 30", "X0: 030", ":5: initial.X0: '030' is ambiguous.*octal"),
        ("X0: 30", "X0:30", ":5: .*put a space after the colon"),
        ("0.5", "0,5", ":10: a comma inside a number"),
        ("1000", "1,000", ":2: n: '1,000' is ambiguous"),
        ("1000", "1", ":2: n: expected a whole number from 2"),
        ("1000", "", ":2: n: expected a number, not an empty value"),
        ("1000", "no", ":2: n: expected a number, but 'no' is not one"),
        ("1000", "9^9^9^9", ":2: n: expected a finite number"),
        ("1000", "1e14\nengine: agents", ":2: n: the limit for explicit agents"),
        ("1000", "__import__('os').getpid()", ":2: n: .*not allowed"),
        ("1000", "!!python/object/apply:os.getpid []", ":2: the tag"),
        ("n: 1000\n", "", ":1: n: this key is required"),
        *(
            ("until: 4", f"until: {bad}", ":10: run.until: expected a finite")
            for bad in (".inf", ".nan", "1/0", "1e999")
        ),
        ("until: 4", "until: log(n)", ":10: run.until: log is ambiguous"),
        ("until: 4", "until: 1e7", ":10: run.record_every: that is 2e\\+07 records; the limit"),
        ("0.5", "0", ":10: run.record_every: expected a number above 0"),
        ("at: 2", "at: 5", ":9: events.0.at: the event at time 5 is after the end"),
        (", set: {X0: 10, Y0: 30}", "", ":9: events.0: expected something to do"),
        ("seed: 1", "version: 2", ":3: version: this popsim reads version 1"),
        ("  - {use", "\t- {use", ":7: not valid YAML: found a tab"),
        ("seed: 1", "seed: 1\n---\nn: 5", ":5: a second document"),
        ("seed: 1", "seed: " + "[" * 5000, ":3: nested more than 20 deep"),
        ("seed: 1", "seed: &a [*a]", ":3: the alias"),
        pytest.param("seed: 1\n", BOMB, ":\\d+: more than 200,000 values", id="aliases"),
        pytest.param("seed: 1", "#" * 2**20, ": the file is larger than", id="size"),
        ("use: boosting", "use: nowhere.py:Thing", ":7: plugins.0.use: cannot read"),
        ("use: boosting", "use: 'json:Nothing'", ":7: plugins.0.use: in json: unknown name"),
    ],
)
def test_bad_input_is_named_with_its_line(cli, folder, old, new, message):
    (folder / "s.yaml").write_text(CLEAN.replace(old, new, 1), "utf-8")
    with pytest.raises(popsim.ScenarioError, match=f"^s.yaml{message}"):
        popsim.load("s.yaml")
    assert cli("s.yaml").status == 2
    assert not (folder / "results").exists()


def test_a_legacy_code_page_in_a_value_is_refused(folder):
    with pytest.raises(popsim.ScenarioError, match=":4: .*save the file as UTF-8"):
        understood(folder, CLEAN.replace("popcomp", "{use: popcomp, colors: [grün, rot]}").encode("cp1252"))


def test_yaml_booleans_stay_words_where_words_are_expected(folder):
    text = "n: 9\nprotocol: {use: popcomp, colors: [on, no]}\ninitial: {on0: 50%, no0: 50%}\nrun: {until: 1}"
    written = understood(folder, text)
    assert written["protocol"]["colors"] == ["on", "no"]
    assert sorted(written["initial"].values()) == [4, 5]


@settings(max_examples=300)
@given(st.text("n0123456789.e+-*/^()%_, log2sqrtmax'[]<", max_size=14))
def test_any_text_is_a_finite_number_or_a_clear_error(text):
    try:
        assert abs(number(text, 100)) <= 1e100
    except ValueError as error:
        assert str(error)


@pytest.mark.parametrize(
    ("text", "value"),
    [("1/n", 1 / 1024), ("20*log2(n)", 200), ("2*2^3", 16), ("-2^2", -4), ("max(n, 5) // 3", 341)],
)
def test_arithmetic(text, value):
    assert number(text, 1024) == value
