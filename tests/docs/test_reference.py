"""Each line of public_names.txt is documented: by its whole name, in a code span, where its owner is.

A class or a module owns the first column of each table whose heading or first header cell names it, and the
other cells of each row that begins with it. A command or a plugin owns its row. A function's span lists its
arguments.
"""

import re
from functools import cache

import manual
from manual import DOCS, code_spans

PUBLIC_NAMES = DOCS.parent / "tests/public_names.txt"
KEYS = {  # for each part of a scenario: its page, the headings there, and how its keys are written
    "Scenario": ("scenarios.md", ["Keys"], "{}"),
    "Run": ("scenarios.md", ["Keys"], "run.{}"),
    "Event": ("events.md", ["When an event comes", "What an event does"], "{}"),
    "Sweep": ("sweeps.md", ["Keys"], "sweep.{}"),
}


@cache
def sections(page="reference.md"):
    return manual.sections(DOCS / page)


def section(heading, page="reference.md"):
    (found,) = (each for each in sections(page) if each.heading == heading)
    return found


def name_in(span):
    """`run(until)` gives `run`, `at: 20` gives `at`, and `popsim run SCENARIO` gives `popsim run`."""
    return re.split(r"[(:]| [A-Z]+\b", span)[0]


def names_in(*texts):
    return {name_in(span) for span in code_spans(*texts)}


def arguments_in(signature):
    without_defaults = re.sub(r"=[^,]*", "", signature.partition("(")[2])
    return re.findall(r"\w+", without_defaults)


def is_among(signature, spans):
    return any(
        name_in(span) == name_in(signature) and arguments_in(span) == arguments_in(signature)
        for span in spans
    )


def rest_of_rows(owner, rows):
    return [cell for first, *rest in rows if owner in names_in(first) for cell in rest]


def spans_of(owner):
    """The code spans that may document a member of this class or module, or of `popsim` itself."""
    cells = []
    for each in sections():
        for table in each.tables:
            if {owner, f"popsim.plugins.{owner}"} & names_in(each.heading, table.header[0]):
                cells += [row[0] for row in table.rows]
        cells += rest_of_rows(owner, each.rows)
    return [span.removeprefix(f"{owner}.") for span in code_spans(*cells)]


def has_python_name(line):
    *owners, name = name_in(line).split(".")
    signature = name + line.removeprefix(name_in(line))
    if owners:
        return is_among(signature, spans_of(owners[-1]))
    classes_with_a_section = code_spans(*(each.heading for each in sections()))
    return is_among(signature, spans_of("popsim") + classes_with_a_section)


def has_hook(line):
    own = [each.text for each in sections("hooks.md") if each.heading == f"`{name_in(line)}`"]
    return is_among(line, code_spans(*own))


def has_command(line):
    command, _, flag = line.partition(" -")
    commands = section("Commands")
    if not flag:
        spelled = names_in(*(row[0] for row in commands.rows))
        return any(f"{each} ".startswith(f"{command} ") for each in spelled)  # a group has no row of its own
    if line.endswith(" -q"):  # explained once for all commands
        return "-q" in names_in(commands.text) and has_command(f"{command} --quiet")
    return f"-{flag}" in names_in(*rest_of_rows(command, commands.rows))


def has_plugin(plugin, class_or_option):
    return class_or_option.partition("=")[0] in names_in(
        *rest_of_rows(plugin, section("Shipped plugins").rows)
    )


def has_key(part, key):
    page, headings, spelling = KEYS[part]
    rows = [row for heading in headings for row in section(heading, page).rows]
    if part == "Event":  # a key that only modifies another is in the row of that one
        return key in names_in(*(cell for row in rows for cell in row))
    names = names_in(*(row[0] for row in rows))
    return any(f"{name}.".startswith(f"{spelling.format(key)}.") for name in names)


def is_documented(line):
    match line.split(" ", 2):
        case ["popsim", *_]:
            return has_command(line)
        case ["plugin", plugin, class_or_option]:
            return has_plugin(plugin, class_or_option)
        case ["key", part, key]:
            return has_key(part, key)
        case ["scenario", name]:
            return name in names_in(section("Shipped scenarios").text)
    return has_hook(line) if line.startswith("popsim_") else has_python_name(line)


def test_every_public_name_is_documented_with_its_owner():
    assert [line for line in PUBLIC_NAMES.read_text().splitlines() if not is_documented(line)] == []


def test_a_part_of_a_name_or_the_name_of_another_owner_does_not_count():
    strays = [
        "Model.count(*fields)",
        "Model.verdict",
        "Model.seek(interactions, more=None)",
        "Turn.flips",
        "Setup.duration",
        "formulas.phases(model)",
        "history",
        "popsim_rate(model)",
        "popsim resume --out",
        "popsim list -q",
        "popsim ne",
        "plugin coin bound='auto'",
        "key Sweep until",
        "key Scenario max_time",
        "scenario leak",
    ]
    assert [line for line in strays if is_documented(line)] == []
