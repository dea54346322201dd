"""Commands about scenarios and plugins that run nothing: list, check, new, schema."""

import importlib.util
import inspect
import json
import keyword
import re
import string
from collections.abc import Mapping
from pathlib import Path

import click

from popsim._cli import common
from popsim._errors import ScenarioError, describe, warn

_TEMPLATES = Path(__file__).parent / "templates"


@click.command("list")
def list_() -> None:
    """List the shipped scenarios and the installed plugins."""
    from popsim._config.code import installed_plugins
    from popsim._config.document import shipped_scenarios
    from popsim._config.plugin_entries import options_of

    plugins = []
    for name, point in sorted(installed_plugins().items()):
        try:
            factory = point.load()
        except Exception as error:
            plugins.append((name, f"Cannot be loaded: {describe(error)}"))
            continue
        options = ", ".join(options_of(factory)) if inspect.isclass(factory) else ""
        purpose = (inspect.getdoc(factory) or "").partition("\n")[0]
        plugins.append((name, f"{purpose} Options: {options}." if options else purpose))
    scenarios = [
        (name, path.read_text("utf-8").partition("\n")[0].lstrip("# "))
        for name, path in shipped_scenarios().items()
    ]
    formatter = click.HelpFormatter(max_width=120)
    for title, rows in (("Scenarios", scenarios), ("Plugins", plugins)):
        with formatter.section(title):
            formatter.write_dl(rows)
    click.echo(formatter.getvalue(), nl=False)


@click.command()
@common.scenario_argument
@common.override_options
def check(scenario: str, seed: str | None, assignments: tuple[str, ...]) -> None:
    """Check a scenario and its plugins, and print it with the defaults filled in."""
    document = common.open_document(scenario, seed, assignments)

    from popsim._model.model import open_model, session_of
    from popsim._results.files import as_yaml

    if document.get("sweep") is not None:
        from popsim._sweeps.plan import SweepPlan

        plan = SweepPlan(document)
        for message in plan.warnings:
            warn(message)
        click.echo(f"# {document.label} is valid: {len(plan.points):,} grid points, {plan.size:,} trials.")
        for point in plan.points:
            click.echo(f"# {point.name or 'each trial'}: {point.recipe.scenario['engine']} engine")
        return
    run = session_of(open_model(document)).run
    blueprint = run.blueprint
    states = f"{blueprint.catalog.size:,} states" if blueprint.catalog.size else "states found as it runs"
    engine = run.current_engine.first
    click.echo(f"# {document.label} is valid: {states}; {engine.name} engine: {engine.reason}.")
    written = as_yaml(blueprint.written_out(blueprint.scenario.seed, engine))
    for reference, portable in blueprint.loader.portable.items():
        written = written.replace(portable, reference) if ":" in portable else written
    click.echo(written, nl=False)


@click.command()
def schema() -> None:
    """Print the JSON Schema of scenario files, for editors."""
    from popsim._config.json_schema import json_schema

    click.echo(json.dumps(json_schema(), indent=2))


@click.group()
def new() -> None:
    """Start a plugin or a scenario from a working example."""


@new.command("plugin")
@click.argument("name")
def new_plugin(name: str) -> None:
    """Write NAME.py, with a scenario and a test."""
    folder = Path(name).parent
    module = re.sub(r"(?<=[a-z0-9])(?=[A-Z])|-", "_", Path(name).name.removesuffix(".py")).lower()
    class_name = module.title().replace("_", "")
    if not (module.isidentifier() and class_name.isidentifier()) or keyword.iskeyword(class_name):
        raise ScenarioError(f"{name!r} cannot name a plugin; use letters, digits and _, as in my_plugin")
    if module == "popsim" or class_name == "Field":
        raise ScenarioError(f"the name {name!r} is taken by popsim; choose another")
    wanted = {
        f"{module}.py": "plugin",
        f"{module}.yaml": "plugin_scenario",
        f"test_{module}.py": "plugin_test",
    }
    _write({folder / file: template for file, template in wanted.items()}, module=module, name=class_name)
    click.echo(f"Try: popsim {folder / module}.yaml, and pytest {folder / f'test_{module}.py'}")
    if importlib.util.find_spec("pytest") is None:
        click.echo("The test needs pytest, which is not installed: pip install pytest")


@new.command("scenario")
@click.argument("name")
def new_scenario(name: str) -> None:
    """Write NAME.yaml, with the main keys explained."""
    path = Path(name if name.endswith((".yaml", ".yml")) else f"{name}.yaml")
    _write({path: "scenario"})
    click.echo(f"Try: popsim {path}")


def _write(templates: Mapping[Path, str], **words: str) -> None:
    for path in templates:
        if path.exists():
            raise ScenarioError(f"{path} already exists; nothing was written")
    for path, template in templates.items():
        text = string.Template((_TEMPLATES / f"{template}.txt").read_text("utf-8")).substitute(words)
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text, "utf-8")
        except OSError as error:
            raise ScenarioError(f"cannot write {path}: {error.strerror}") from None
        click.echo(f"Wrote {path}")
