"""`popsim export`."""

from importlib.util import find_spec
from pathlib import Path

import click

from popsim._cli import common
from popsim._errors import ScenarioError


@click.command()
@common.scenario_argument
@click.option("--out", "-o", type=click.Path(path_type=Path), metavar="FILE", help="Default: NAME.xml.")
@click.option("--set", "assignments", multiple=True, metavar="KEY=VALUE", help="Override a key. Repeatable.")
def export(scenario: str, out: Path | None, assignments: tuple[str, ...]) -> None:
    """Write a scenario's reactions or rules as SBML."""
    document = common.open_document(scenario, None, assignments)
    out = out or Path(f"{document.name}.xml")

    from popsim._formats.network_files import NEEDS_LIBSBML
    from popsim._formats.translation import NAMES_ARE_OURS
    from popsim._results import files

    if not find_spec("libsbml"):
        raise ScenarioError(NEEDS_LIBSBML)
    if out.suffix.lower() not in (".xml", ".sbml"):
        raise ScenarioError(f"export writes SBML, so the name must end in .xml or .sbml, and {out} does not")
    if out.exists() and NAMES_ARE_OURS.encode() not in out.read_bytes():
        raise ScenarioError(f"{out} is there already, and popsim did not write it; name another file with -o")

    from popsim._exact.export import as_sbml

    text, notes = as_sbml(document)
    out.parent.mkdir(parents=True, exist_ok=True)
    files.write_text(out, text)
    click.echo(" ".join([f"The model is in {out}.", *notes]))
