"""The public surface. A line of public_names.txt may gain optional arguments, and may never go."""

import dataclasses
import inspect
import re
from pathlib import Path

from popsim.plugins.popcomp import PopComp

import popsim
from popsim._cli.main import cli
from popsim._config import schema
from popsim._config.code import installed_plugins
from popsim._config.document import shipped_scenarios
from popsim._config.plugin_entries import options_of
from popsim._hooks import hookspecs
from popsim.plugins import formulas, panels, popcomp, steady_state

HERE = Path(__file__).parent
ADDED_BY_MESA = "observables"
MADE_BY_USERS = ("Blocks", "Contacts", "DataFile", "Edges", "Field", "Finding", "Model", "OptionError")


def spelled(name, thing):
    thing = getattr(thing, "__func__", thing)
    if not inspect.isfunction(thing):
        return name
    parameters = [
        each.replace(annotation=each.empty) for each in inspect.signature(thing).parameters.values()
    ]
    return name + re.sub(r"self(, )?|<object .*?>", "", str(inspect.Signature(parameters)))


def members(name, kind):
    own = [owner for owner in kind.__mro__ if owner.__module__.startswith("popsim")]
    found = {key: value for owner in reversed(own) for key, value in vars(owner).items()}
    found |= (
        dict.fromkeys(each.name for each in dataclasses.fields(kind))
        if dataclasses.is_dataclass(kind)
        else {}
    )
    yield spelled(name, kind.__init__) if name in MADE_BY_USERS else name
    yield from (
        spelled(f"{name}.{key}", value)
        for key, value in found.items()
        if key[0] != "_" and key != ADDED_BY_MESA
    )


def commands(prefix, group):
    for name, command in group.commands.items():
        yield f"{prefix} {name}"
        yield from (
            f"{prefix} {name} {flag}" for each in command.params for flag in each.opts if flag[0] == "-"
        )
        yield from commands(f"{prefix} {name}", command) if hasattr(command, "commands") else ()


def surface():
    for name in popsim.__all__:
        thing = getattr(popsim, name)
        yield from members(name, thing) if inspect.isclass(thing) else [spelled(name, thing)]
    yield from (spelled(name, hook) for name, hook in vars(hookspecs).items() if name.startswith("popsim_"))
    for module in (formulas, panels, popcomp, steady_state):
        for name in set(module.__all__) - {"PopComp"}:
            thing, full_name = getattr(module, name), f"{module.__name__.rpartition('.')[2]}.{name}"
            fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
            yield from (spelled(full_name, thing), *(f"{full_name}.{each.name}" for each in fields))
    yield from (
        spelled(f"PopComp.{name}", getattr(PopComp, name))
        for name in ("neutral", "fit_levels", "set_aside", "runs_on")
    )
    for name, point in installed_plugins().items():
        if point.module.startswith("popsim."):
            yield f"plugin {name} {point.attr}"
            for option, parameter in options_of(point.load()).items():
                yield f"plugin {name} {option}" + (
                    "" if parameter.default is parameter.empty else f"={parameter.default!r}"
                )
    for section in (schema.Scenario, schema.RunSection, schema.Event, schema.Sweep):
        yield from (
            f"key {section.model_config.get('title', section.__name__)} {key}" for key in section.model_fields
        )
    yield from commands("popsim", cli)
    yield from (f"scenario {name}" for name in shipped_scenarios())


def test_the_surface_is_the_pinned_one():
    assert sorted(surface()) == (HERE / "public_names.txt").read_text().splitlines()
