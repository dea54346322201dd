"""Progress, and Ctrl-C from Python."""

import signal
import sys
import threading

import pytest
from support import load

import popsim
from popsim import _progress, hookimpl
from popsim._sweeps import pools


def test_progress_is_shown_when_asked_for(capsys):
    load().run(progress=True)
    assert "time 10 of 10, after" in capsys.readouterr().err
    popsim.sweep("tiny", trials=3, workers=1, progress=True)
    assert "trials 3 of 3" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("is_terminal", "delay", "wanted", "is_shown"),
    [(True, 0, None, True), (True, 99, None, False), (False, 0, None, False), (True, 0, False, False)],
)
def test_by_default_only_a_long_run_on_a_terminal_shows_it(
    capsys, monkeypatch, is_terminal, delay, wanted, is_shown
):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: is_terminal)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setattr("popsim._progress._DELAY", delay)
    load().run(until="X > 50", progress=wanted)
    assert ("time" in capsys.readouterr().err) == is_shown


def pretend_a_terminal(monkeypatch, kind="xterm"):
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setenv("TERM", kind)


@pytest.mark.parametrize("kind", ["xterm", "dumb", None])
def test_progress_shows_before_the_end_and_leaves_the_program_alone(capsys, monkeypatch, kind):
    if kind:
        pretend_a_terminal(monkeypatch, kind)
    stream, threads = sys.stderr, set(threading.enumerate())
    with _progress.shown("[/step]", True) as report:
        report(1, 4)
        so_far = capsys.readouterr().err
        assert sys.stderr is stream and set(threading.enumerate()) <= threads
        report(4, 4)
    assert "[/step]" in so_far and "1 of 4" in so_far and "4 of 4" in capsys.readouterr().err
    assert ("\x1b" in so_far) == (kind == "xterm")


def test_a_commands_bar_leaves_the_cursor_and_what_plugins_print(capsys, monkeypatch):
    pretend_a_terminal(monkeypatch)
    with _progress.shown_by_command("time", quiet=False):
        print("[/mine] :smile:", end="", file=sys.stderr, flush=True)
        so_far = capsys.readouterr().err
    show_cursor, hide_cursor = "\x1b[?25h", "\x1b[?25l"
    assert "[/mine] :smile:" in so_far and so_far.rfind(show_cursor) > so_far.rfind(hide_cursor)


class Impatient:
    @hookimpl
    def popsim_steer(self, model):
        if model.time == 3:
            signal.raise_signal(signal.SIGINT)


def test_an_interrupt_is_a_plain_one():
    model = load(plugins=[Impatient])
    with pytest.raises(KeyboardInterrupt) as raised:
        model.run()
    assert raised.type is KeyboardInterrupt and model.time == 3
    model.run()
    assert model.time == 10


def test_an_interrupted_sweep_keeps_its_trials(monkeypatch):
    done, run_trials = [], pools.run_trials

    def interrupted_once(recipe, seeds):
        done.extend(seeds)
        result = run_trials(recipe, seeds)
        if len(done) == 1:
            signal.raise_signal(signal.SIGINT)
        return result

    monkeypatch.setattr(pools, "run_trials", interrupted_once)
    with pytest.raises(KeyboardInterrupt) as raised:
        popsim.sweep("tiny", trials=30, workers=1, seed=None)
    (note,) = raised.value.__notes__
    place = note.split("'")[1]
    assert raised.type is KeyboardInterrupt and popsim.load(place).trials["seed"].tolist() == done
    assert popsim.sweep("tiny", trials=30, workers=1, seed=None)["seed"].tolist() == done
    with pytest.raises(popsim.ScenarioError, match="no such file"):
        popsim.load(place)
