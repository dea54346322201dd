"""`popsim`: finds the command, and turns errors into messages and exit statuses."""

import glob
import os
import sys
from collections.abc import Sequence
from typing import Any

import click

from popsim._cli import (
    exact_commands,
    export_command,
    inspector_commands,
    plot_command,
    reproduce_command,
    run_command,
    scenario_commands,
    sweep_command,
)
from popsim._cli.common import BAD_INPUT, FAILED, INTERRUPTED, note
from popsim._cli.process import prepare_the_process, warnings_as_lines
from popsim._errors import PluginError, PopsimError, ScenarioError, unknown
from popsim._version import __version__


class _Commands(click.Group):
    """Anything that is not a command is a scenario to run."""

    def parse_args(self, context: click.Context, arguments: list[str]) -> list[str]:
        if arguments and arguments[0] not in (*self.commands, "--help", "-h", "--version"):
            self._catch_misspelling(arguments[0])
            arguments = ["run", *arguments]
        return super().parse_args(context, arguments)

    def _catch_misspelling(self, word: str) -> None:
        from popsim._config.document import own_file, shipped_scenarios

        shipped = shipped_scenarios()
        if word.isalpha() and not (os.path.exists(word) or own_file(word) or word in shipped):
            valid = [*self.commands, *sorted(glob.glob("*.y*ml")), *shipped]
            raise ScenarioError(unknown("command, file or shipped scenario", word, valid))

    def invoke(self, context: click.Context) -> Any:
        try:
            return super().invoke(context)
        except KeyboardInterrupt:
            note("popsim: interrupted")
            return INTERRUPTED


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100}
)
@click.version_option(__version__, prog_name="popsim")
def cli() -> None:
    """Simulate population protocols.

    `popsim SCENARIO` runs a YAML file, or a shipped scenario by name: try `popsim switch`.
    `popsim run --help` lists its options.
    """


for _command in (
    *(
        run_command.run,
        run_command.resume,
        sweep_command.sweep,
        plot_command.plot,
        reproduce_command.reproduce,
        inspector_commands.inspect,
        inspector_commands.view,
    ),
    *(
        exact_commands.solve,
        exact_commands.verify,
        export_command.export,
        scenario_commands.list_,
        scenario_commands.check,
        scenario_commands.new,
        scenario_commands.schema,
    ),
):
    cli.add_command(_command)


def status_of(arguments: Sequence[str] | None) -> int:
    try:
        with warnings_as_lines():
            return cli.main(arguments, "popsim", standalone_mode=False) or 0
    except click.ClickException as error:
        error.show()
        return BAD_INPUT
    except (click.Abort, KeyboardInterrupt):
        return INTERRUPTED
    except (PopsimError, OSError, MemoryError) as error:
        note(f"popsim: error: {error or 'out of memory'}")
        # A run reports its own failures, so a plugin that fails here did so before any run.
        return BAD_INPUT if isinstance(error, ScenarioError | PluginError) else FAILED


def main() -> None:
    prepare_the_process()
    sys.exit(status_of(None))
