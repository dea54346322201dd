"""The prompt: reading, completion, help, and errors that do not end the session."""

import cmd
import inspect
import sys
from contextlib import suppress
from typing import Any

from popsim._errors import PopsimError, unknown

_SHORT = {"s": "step", "c": "continue", "b": "break", "q": "quit", "exit": "quit", "h": "help", "EOF": "quit"}


class Shell(cmd.Cmd):
    """A command's docstring is its help: usage, two spaces, then what it does."""

    def __init__(self) -> None:
        super().__init__()
        self.interactive = sys.stdin.isatty()
        self.prompt = "(popsim) " if self.interactive else ""
        self.commands = [
            name[3:] for owner in type(self).__mro__[:2] for name in vars(owner) if name.startswith("do_")
        ]

    def say(self, *things: object) -> None:
        print(*things, file=self.stdout, flush=True)

    def serve(self) -> None:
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
        word, _, rest = " ".join(line.lstrip("\ufeff").split()).partition(" ")
        word = _SHORT.get(word, _SHORT.get(word.lower(), word.lower()))
        try:
            return bool(word[:1] != "#" and super().onecmd(f"{word} {rest}"))
        except (ValueError, LookupError, TypeError, PopsimError) as error:
            self.say("Error:", " ".join(str(error).split()))
        return False

    def emptyline(self) -> bool:
        """As in pdb, Enter repeats a command; here only one that moves."""
        moves = self.lastcmd.split()[:1] in (["step"], ["back"], ["continue"])
        return self.onecmd(self.lastcmd) if self.interactive and moves else False

    def default(self, line: str) -> None:
        hint = unknown("command", line.split()[0], self.commands).partition(". ")[2]
        raise ValueError(f"unknown command {line.split()[0]!r}. {hint or 'Type help for a list.'}")

    def words(self) -> list[str]:
        """What an argument may be completed to."""
        return []

    def completedefault(self, text: str, *ignored: Any) -> list[str]:
        return [word for word in self.words() if word.startswith(text)]

    def do_help(self, name: str) -> None:
        """help [COMMAND]  List the commands, or explain one."""
        name = _SHORT.get(name, name)
        if name and name not in self.commands:
            self.default(name)
        for command in [name] if name else self.commands:
            usage, _, purpose = (inspect.getdoc(getattr(self, f"do_{command}")) or "").partition("  ")
            self.say(f"{usage}\n{purpose}" if name else f"{usage:<24}{purpose.splitlines()[0]}")

    def do_quit(self, _: str) -> bool:
        """quit  Leave."""
        return True
