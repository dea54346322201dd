"""The prompt: reading, completion, help, and errors that do not end the session."""

import cmd
import inspect
import sys
from contextlib import suppress
from typing import Any

from popsim._errors import PopsimError, unknown

_ALIASES = {
    "s": "step",
    "c": "continue",
    "b": "break",
    "q": "quit",
    "exit": "quit",
    "h": "help",
    "EOF": "quit",
}


class Shell(cmd.Cmd):
    """A prompt for the commands `do_NAME` of a subclass.

    A command's docstring is its help: its usage, two spaces, and then what it does.
    """

    def __init__(self) -> None:
        super().__init__()
        self.interactive = sys.stdin.isatty()
        self.prompt = "(popsim) " if self.interactive else ""
        # The subclass's commands in the order of its source, and then `help` and `quit`.
        methods = [name for owner in type(self).__mro__[:2] for name in vars(owner)]
        self.commands = [name.removeprefix("do_") for name in methods if name.startswith("do_")]

    def say(self, *things: object) -> None:
        print(*things, file=self.stdout, flush=True)

    def serve(self) -> None:
        """Read and do commands until the user quits. At a terminal, Ctrl-C only gives a new prompt."""
        with suppress(ImportError):
            import readline

            readline.set_completer_delims(" =<>,")
        while True:
            try:
                self.cmdloop()
                return
            except KeyboardInterrupt:
                if not self.interactive:
                    raise
                self.say()

    def onecmd(self, line: str) -> bool:
        """Do one line, and show any error that it leads to. Returns whether to quit."""
        word, _, rest = " ".join(line.lstrip("\ufeff").split()).partition(" ")
        word = _ALIASES.get(word, _ALIASES.get(word.lower(), word.lower()))
        if word.startswith("#"):
            return False
        try:
            return bool(super().onecmd(f"{word} {rest}"))
        except (ValueError, LookupError, TypeError, PopsimError) as error:
            self.say("Error:", " ".join(str(error).split()))
        return False

    def emptyline(self) -> bool:
        """Enter repeats the last command, as in pdb, but only if that one moves the run."""
        moves = self.lastcmd.split()[:1] in (["step"], ["back"], ["continue"])
        return self.onecmd(self.lastcmd) if self.interactive and moves else False

    def default(self, line: str) -> None:
        """Refuse an unknown command, and suggest a similar one if there is any."""
        word = line.split()[0]
        _, _, hint = unknown("command", word, self.commands).partition(". ")
        raise ValueError(f"unknown command {word!r}. {hint or 'Type help for a list.'}")

    def words(self) -> list[str]:
        """What an argument may be completed to."""
        return []

    def completedefault(self, text: str, *ignored: Any) -> list[str]:
        return [word for word in self.words() if word.startswith(text)]

    def do_help(self, name: str) -> None:
        """help [COMMAND]  List the commands, or explain one."""
        name = _ALIASES.get(name, name)
        if name and name not in self.commands:
            self.default(name)
        if name:
            usage, purpose = self._help_for(name)
            self.say(f"{usage}\n{purpose}")
            return
        for command in self.commands:
            usage, purpose = self._help_for(command)
            self.say(f"{usage:<24}{purpose.splitlines()[0]}")

    def _help_for(self, command: str) -> tuple[str, str]:
        """A command's usage, and what it does."""
        usage, _, purpose = (inspect.getdoc(getattr(self, f"do_{command}")) or "").partition("  ")
        return usage, purpose

    def do_quit(self, _: str) -> bool:
        """quit  Leave."""
        return True
