from dataclasses import dataclass, make_dataclass, replace
from xml.etree import ElementTree

import pytest

import popsim
from popsim._inspection import text_columns, turn_tables


@dataclass(frozen=True)
class Runner:
    is_a_leader: bool = True
    wins: int = 0


def duel(a, b):
    if a.is_a_leader and b.is_a_leader:
        return replace(a, wins=min(a.wins + 1, 3)), replace(b, is_a_leader=False)
    return a, b


def finished(protocol, initial):
    model = popsim.load({"n": 9, "seed": 1, "protocol": protocol, "initial": initial, "run": {"until": 4}})
    model.run()
    return model


def test_a_row_says_what_its_turn_says():
    model = popsim.load("tiny")
    model.run(until=5)
    life = model.life(9)
    header, *rows = repr(life).splitlines()
    assert (
        " ".join(header.split()) == "interaction time agent level color counter partner level color counter"
    )
    for row, turn in zip(rows, life, strict=True):
        index, time, agent, *own, partner, level, color, counter = row.replace(" -> ", ">").split()
        assert (int(index), float(time), int(agent), int(partner)) == (turn.index, turn.time, 9, turn.partner)
        assert f"level={level} color={color} counter={counter}" == str(turn.partner_before)
        for side, state in ((0, turn.before), (-1, turn.after)):
            assert [cell.split(">")[side] for cell in own] == list(map(str, state._asdict().values()))


def test_a_dataclass_has_a_column_for_each_field():
    header = repr(finished({"function": duel}, {Runner(): 9}).life(0)).splitlines()[0]
    assert header.split()[3:] == ["is_a_leader", "wins", "partner", "is_a_leader", "wins"]


def test_many_fields_get_a_row_each():
    names = [f"a_rather_long_name_{number}" for number in range(8)]
    state = make_dataclass("Wide", [(name, int, 0) for name in names], frozen=True)
    life = finished({"function": lambda a, b: (replace(a, **{names[7]: 1}), b)}, {state(): 9}).life(0)
    lines = repr(life).splitlines()
    assert max(map(len, lines)) <= 100 and len(lines) == 1 + 8 * len(life)
    assert any(line.split()[:4] == [names[7], "0", "->", "1"] for line in lines)


@pytest.mark.parametrize("letter", ["q", "語"])
def test_long_names_are_wrapped_and_lose_nothing(letter):
    old, new = f"{letter * 130}0", f"{letter * 130}1"
    model = finished({"function": lambda a, b: (new, new) if new in (a, b) else (a, b)}, {new: 1, old: 8})
    chain = model.why(5)
    assert len(chain) and max(map(text_columns.width_of, repr(chain).splitlines())) <= 100
    assert repr(chain).count(letter) == 130 * (1 + 3 * len(chain))


def test_columns_line_up_with_wide_letters_accents_and_brackets():
    rows = [["語語", "1"], ["e\u0301", "2"], ["[/b]", "3"], ["a\n", "4"]]
    assert text_columns.table(rows) == ["語語  1", "e\u0301     2", "[/b]  3", "a\\n   4"]


def test_text_is_wrapped_at_spaces_and_never_read_as_markup():
    assert text_columns.wrapped("[bold]a :smile: [/b] 語語語語語", 8) == [
        "[bold]a",
        ":smile:",
        "[/b]",
        "語語語語",
        "語",
    ]


def test_an_edit_has_its_cause_and_no_partner():
    model = popsim.load("tiny")
    model.agent(9).set(level=1, color="Y")
    _, row, cause = repr(model.life(9)).splitlines()
    assert row.endswith("none") and cause.strip() == f"({model.life(9)[0].cause})"
    assert model.life(9)[0].cause in model.life(9)._repr_html_()


def test_a_line_break_in_a_value_does_not_tear_the_table():
    life = finished({"function": lambda a, b: (a, b)}, {"a\nb": 9}).life(0)
    assert len(repr(life).splitlines()) == 1 + len(life)


def test_html_has_the_partner_and_says_what_it_leaves_out():
    model = popsim.load("tiny")
    model.run()
    life = model.life(9)
    root = ElementTree.fromstring(f"<div>{life._repr_html_()}</div>")
    rows = [["".join(cell.itertext()) for cell in row] for row in root.find("table/tbody")]
    assert root.find("p").text == f"... {len(life) - 20} more before these" and len(rows) == 20
    assert rows[-1][6:] == [str(life[-1].partner), *map(str, life[-1].partner_before._asdict().values())]
    assert "No interactions." in life[:0]._repr_html_() and turn_tables.as_lines(life[:0], 5) == []
