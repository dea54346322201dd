"""The errors that popsim raises on purpose, and the wording they share."""

import difflib
import sys
import unicodedata
import warnings
from collections.abc import Iterable

# Turns the many characters that look like a prime or a double prime into apostrophes.
_PRIMES = str.maketrans(dict.fromkeys("’‘′´ʹʼ", "'") | dict.fromkeys("″ʺ", "''"))


class PopsimError(Exception):
    """The base class of `ScenarioError`, `PluginError` and `EngineError`.

    Its message explains the cause in a sentence, so the command line shows no traceback for it.
    """


class ScenarioError(PopsimError, ValueError):
    """A scenario or another input, such as an override or a result folder, is wrong.

    It is also a `ValueError`. For a scenario file, the message names the line.
    """


class ScenarioWarning(UserWarning):
    """The run goes on, but its scenario or its ending is likely not what was meant.

    All of popsim's warnings about scenarios are of this class, so `warnings.simplefilter` can turn them off,
    or into errors.
    """


class PluginError(PopsimError):
    """A plugin has failed.

    It raised an exception, wrote a value outside its field, left an agent in a state that is not possible, or
    has a transition that cannot be tabulated.
    """


class EngineError(PopsimError):
    """The engine in use cannot do what was asked, or the run cannot go on.

    A common cause is a question about single agents on an engine that keeps only counts. Load the scenario
    with `engine="agents"` for that.
    """


class NoSingleAgents(EngineError):
    """Single agents were asked for, but the run's engine keeps only counts."""


class OptionError(ValueError):
    """The error that a plugin raises to refuse one of its options.

    Raise it in `__init__`, `popsim_setup` or `popsim_ready`. The user then gets a `ScenarioError` that points
    at the option's line in the scenario.

    Args:
        option: The name of the option, or a path into it, such as `("rules", 2)` for the third rule.
        message: What is wrong with its value.

    Examples:
        >>> class Quorum:
        ...     def __init__(self, size: int = 1):
        ...         if size < 1:
        ...             raise popsim.OptionError("size", "expected at least 1")
        >>> try:
        ...     popsim.load("tiny", plugins=[{"use": Quorum, "size": 0}])
        ... except popsim.ScenarioError as error:
        ...     str(error).endswith("plugins.0.size: expected at least 1")
        True
    """

    def __init__(self, option: str | tuple[str | int, ...], message: str) -> None:
        super().__init__(message)
        self.path = (option,) if isinstance(option, str) else option


def warn(message: str) -> None:
    """Issue a ScenarioWarning, at the line of the user's program that led to it."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith(("popsim.", "contextlib")):
        frame = frame.f_back
        level += 1
    warnings.warn(message, ScenarioWarning, stacklevel=level)


def fold(name: object) -> str:
    """A name without the differences that people do not mean: case, `_`, `-`, spaces, subscripts."""
    text = str(name)
    if not text.isascii():  # Such text may have invisible characters, or a prime in one of its many forms.
        text = "".join(letter for letter in text if unicodedata.category(letter) != "Cf").translate(_PRIMES)
    text = unicodedata.normalize("NFKC", text).casefold().strip()
    return text[:1] + "".join(letter for letter in text[1:] if letter not in "_- ")


def unknown(kind: str, name: object, valid: Iterable[object]) -> str:
    """A message for a name that is not valid, with the nearest one that is."""
    names = list(dict.fromkeys(map(str, valid)))
    if not names:
        return f"unknown {kind} {str(name)!r}; none is expected here"
    shown = names if len(names) <= 14 else [*names[:8], "...", *names[-3:]]
    message = f"unknown {kind} {str(name)!r}; expected one of {', '.join(shown)}"
    folded = {fold(each): each for each in names[:10_000]}
    folded |= {
        key.rpartition(".")[0]: each for key, each in folded.items() if key.endswith((".yaml", ".yml"))
    }
    nearest = difflib.get_close_matches(fold(name), folded, n=1, cutoff=0.5)
    return f"{message}. Did you mean {folded[nearest[0]]!r}?" if nearest else message


def describe(error: BaseException) -> str:
    """An exception from a user's code, with the last line of that code that it passed."""
    location = ""
    trace = error.__traceback__
    while trace is not None:
        frame = trace.tb_frame
        is_ours = frame.f_globals.get("__name__", "").startswith(("popsim._", "importlib"))
        if not is_ours and "site-packages" not in frame.f_code.co_filename:
            location = f" ({frame.f_code.co_filename}:{trace.tb_lineno})"
        trace = trace.tb_next
    return f"{type(error).__name__}: {error}{location}"
