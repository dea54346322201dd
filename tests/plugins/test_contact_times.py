"""A contact comes before whatever else is due at its time, though floating point may put it a hair later."""

from pathlib import Path

import pytest

import popsim


def played(rows, run, **options):
    Path("contacts.csv").write_text("time,source,target\n" + rows)
    scenario = {"protocol": {"rules": ["I + S -> I + I"]}, "initial": {"I": 1, "rest": "S"}, "run": run}
    model = popsim.load(scenario, scheduler={"use": "contacts", "file": "contacts.csv", **options})
    model.run()
    return model.history["interactions"].tolist()


@pytest.mark.parametrize(
    ("rows", "options"),
    [
        ("0.1,1,2\n0.2,2,3\n", {"repeat": 0.2}),
        ("".join(f"7.{tenth},1,2\n" for tenth in range(1, 10)), {"start": 7}),
        ("".join(f"1700000000.{tenth},1,2\n" for tenth in range(1, 10)), {"start": 1700000000}),
        ("".join(f"0.{7 * tenth:02},1,2\n" for tenth in range(1, 10)), {"time_unit": 0.7}),
    ],
)
def test_a_contact_at_each_tenth_is_in_that_tenths_record(folder, rows, options):
    assert played(rows, {"until": 0.9, "record_every": 0.1}, **options) == list(range(10))


def test_times_with_too_many_digits_are_pointed_out(folder):
    rows = "1700000000000000001,1,2\n1700000000000000900,2,3\n"
    with pytest.warns(popsim.ScenarioWarning, match="rounded to multiples of 256"):
        played(rows, {"until": 1}, start="first", time_unit=1000)
