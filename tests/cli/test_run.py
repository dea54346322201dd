import csv
import json
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import jsonschema
import pandas as pd
import pexpect
import pytest
import yaml

import popsim
from popsim import _interrupts
from popsim._config.document import shipped_scenarios
from popsim._config.json_schema import json_schema

FILES = {"history.csv", "states.csv", "summary.json", "scenario.yaml", "figure.png"}


def test_a_run_writes_its_results(cli, folder):
    outcome = cli("switch", "--set", "n=1e4", "--json")
    out = folder / "results/switch"
    assert outcome.status == 0 and not outcome.err
    assert {path.name for path in out.iterdir()} >= FILES and not list(out.glob(".*"))
    summary = json.loads(outcome.out)
    assert summary == json.loads((out / "summary.json").read_text())
    assert (summary["format_version"], summary["complete"], summary["seed"]) == (1, True, 1)
    model = popsim.load("switch", n=10**4)
    model.run()
    assert pd.read_csv(out / "history.csv").equals(model.history)
    assert pd.read_csv(out / "states.csv").to_numpy().tolist() == model.state_history.to_numpy().tolist()
    assert summary["last_record"] == model.history.iloc[-1].to_dict()
    assert (out / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_saved_scenario_repeats_a_run_with_a_fresh_seed_and_a_plugin_file(cli, folder):
    cli("new", "plugin", "my-plugin")
    first = cli("my_plugin.yaml", "--out", "a", "--no-plot")
    (folder / "my_plugin.py").unlink()
    saved = yaml.safe_load((folder / "a/scenario.yaml").read_text())
    assert f"seed {saved['seed']}" in first.out
    assert saved["protocol"]["levels"] == 18 and saved["plugins"][0]["forget"] == 0.01
    assert cli("a/scenario.yaml", "--out", "b", "--quiet", "--no-plot") == (0, "", "")
    assert (folder / "a/states.csv").read_text() == (folder / "b/states.csv").read_text()


@pytest.mark.soak
def test_a_new_plugin_passes_its_own_test(cli, folder):
    assert cli("new", "plugin", "Meetings").status == 0
    assert cli("new", "plugin", "meetings").status == 2
    assert subprocess.run([sys.executable, "-m", "pytest", "-q"], capture_output=True).returncode == 0


def test_a_new_plugin_says_if_its_test_lacks_pytest(cli, monkeypatch):
    assert "pip install" not in cli("new", "plugin", "first").out
    with monkeypatch.context() as patch:
        patch.setitem(sys.modules, "pytest", None)
        assert "pip install pytest" in cli("new", "plugin", "second").out


def test_a_new_scenario_is_valid(cli):
    cli("new", "scenario", "mine")
    assert "mine.yaml is valid: 517 states" in cli("check", "mine.yaml").out


def test_earlier_results_are_kept(cli, folder):
    cli("tiny", "--no-plot")
    (folder / "results/tiny/notes.txt").write_text("mine")
    first = (folder / "results/tiny/history.csv").read_text()
    outcome = cli("tiny", "--no-plot", "--seed", "2")
    assert outcome.status == 0 and str(Path("earlier/1")) in outcome.err
    assert (folder / "results/tiny/earlier/1/history.csv").read_text() == first
    assert (folder / "results/tiny/history.csv").read_text() != first
    assert (folder / "results/tiny/notes.txt").read_text() == "mine"


def test_overrides(cli):
    sets = ["run.until=40", "plugins.boosting.bound=2", "protocol.levels=9", "initial.x0=1%"]
    outcome = cli("check", "switch", *(word for each in sets for word in ("--set", each)))
    written = yaml.safe_load(outcome.out)
    assert (written["run"]["until"], written["events"], written["initial"]["X0"]) == (40, [], 10_000)
    assert (written["plugins"][0]["bound"], written["protocol"]["levels"]) == (2, 9)
    assert "the event at time 80 is left out" in cli("switch", "--set", "run.until=1", "--no-plot").err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["swich"], "Did you mean 'switch'"),
        (["chek", "tiny"], "Did you mean 'check'"),
        (["missing.yaml"], "no such file"),
        (["."], "is a folder, and not a scenario file"),
        (["tiny", "--seed", "-3"], "--seed: seed: expected a whole number from 0"),
        (["tiny", "--set", "run.untl=3"], "--set run.untl=3: run.untl: unknown key"),
        (["tiny", "--set", "plugins.bosting.bound=3"], "Did you mean 'boosting'"),
        (["tiny", "--set", "n"], "expected KEY=VALUE"),
        (["tiny", "--out", "file/below"], "cannot write to the output folder"),
        (["tiny", "--out", "file"], "a file is in the way"),
        (["tiny", "--sed", "1"], "--seed"),
    ],
)
def test_bad_commands(cli, folder, arguments, message):
    (folder / "file").write_text("")
    outcome = cli(*arguments)
    assert outcome.status == 2 and message in outcome.err


def write_scenario(folder, plugin):
    (folder / "mine.py").write_text(f"from popsim import *\nclass Mine:\n    @hookimpl\n{plugin}")
    (folder / "s.yaml").write_text("n: 50\nprotocol: popcomp\nplugins: [mine.py:Mine]\nrun: {until: 5}")


def test_a_run_that_breaks_keeps_its_records(cli, folder):
    write_scenario(folder, "    def popsim_measure(self, model): return {'x': 1 / (3 - model.time)}")
    outcome = cli("s.yaml")
    assert outcome.status == 1 and "plugin Mine failed in popsim_measure: ZeroDivisionError" in outcome.err
    assert pd.read_csv("results/s/history.csv")["time"].tolist() == [0, 1, 2]
    assert json.loads(Path("results/s/summary.json").read_text())["complete"] is False


def test_a_column_that_comes_late_is_empty_before(cli, folder):
    measure = "    def popsim_measure(self, model): return {'late': 7} if model.time in (2, 3) else None"
    write_scenario(folder, measure)
    assert cli("s.yaml", "--no-plot").status == 0
    history = pd.read_csv("results/s/history.csv")
    assert history["time"].tolist() == [0, 1, 2, 3, 4, 5]
    assert history["late"].fillna(0).tolist() == [0, 0, 7, 7, 0, 0]


def test_a_failed_check_sets_the_exit_status(cli, folder):
    write_scenario(folder, "    def popsim_report(self): return [Finding('mine', 'too few', passed=False)]")
    outcome = cli("s.yaml", "--no-plot")
    assert outcome.status == 1 and "mine: FAILED. too few" in outcome.out


def test_names_stay_text_in_a_spreadsheet(cli, folder):
    (folder / "s.yaml").write_text(
        "n: 9\nprotocol: {use: popcomp, colors: ['=a$^$', '@b']}\ninitial: {'@b0': 9}\n"
        "plugins: [{use: boosting, bound: 1}]\nrun: {until: 1}"
    )
    assert cli("s.yaml").status == 0
    history, states = (
        list(csv.reader(Path(f"results/s/{name}.csv").read_text().splitlines()))
        for name in ("history", "states")
    )
    assert history[0][2:4] == ["'=a$^$", "'@b"]
    assert {row[2] for row in states[1:]} == {"'@b"}
    assert {row[3] for row in states[1:]} - {"0"} == {"-1"}, "a negative number stays a number"


def test_ctrl_c_keeps_the_records_so_far(command, folder):
    process = subprocess.Popen(
        [*command, "switch", "--set", "run.until=1e5"], stderr=subprocess.PIPE, text=True
    )
    part = folder / "results/switch/.states.csv.part"
    while process.poll() is None and not (part.exists() and part.stat().st_size):
        time.sleep(0.05)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    assert process.returncode == 130
    summary = json.loads((folder / "results/switch/summary.json").read_text())
    history = pd.read_csv(folder / "results/switch/history.csv")
    assert summary["complete"] is False and len(history) > 1
    assert pd.read_csv(folder / "results/switch/states.csv")["count"].sum() == len(history) * 10**6


def test_a_doubled_signal_counts_once_and_a_second_press_breaks_out(monkeypatch):
    clock = SimpleNamespace(monotonic=lambda: now)
    monkeypatch.setattr(_interrupts, "time", clock)
    survived = []
    with pytest.raises(KeyboardInterrupt) as raised, _interrupts.deferred():
        for now in (0, 0.1, 1):
            signal.raise_signal(signal.SIGINT)
            survived.append(now)
    assert survived == [0, 0.1] and raised.type is KeyboardInterrupt


def test_a_protocol_without_outputs_says_how_it_ended(cli):
    assert "At the end: I = 1,000\n" in cli("epidemic", "--set", "n=1000", "--no-plot").out


def test_a_terminal_shows_progress(command, folder):
    arguments = [*command[1:], "switch", "--no-plot"]
    with pexpect.spawn(
        "env", ["TERM=xterm", command[0], *arguments], encoding="utf-8", timeout=120
    ) as terminal:
        terminal.expect(" of 160")
        terminal.expect("Y won")


@pytest.mark.soak
def test_an_installed_package_adds_a_plugin(command, folder):
    info = folder / "extra-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: extra\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[popsim]\nextra = mine:Mine\n")
    write_scenario(folder, "    def popsim_measure(self): return {'answer': 42}")
    arguments = ["s.yaml", "--set", "plugins=[extra]", "--seed", "1", "--json", "--no-plot"]
    assert json.loads(subprocess.check_output([*command, *arguments]))["last_record"]["answer"] == 42


def test_a_plugin_file_may_import_its_neighbours(cli, folder):
    write_scenario(folder, "    def popsim_measure(self): return {'answer': VALUE}\nfrom beside import VALUE")
    for value in (1, 2):
        (folder / "beside.py").write_text(f"VALUE = {value}")
        assert json.loads(cli("s.yaml", "--json", "--no-plot").out)["last_record"]["answer"] == value
    assert (folder / "results/s/code/beside.py").read_text() == "VALUE = 2"


def test_list(cli):
    listing = cli("list").out
    assert "Figure 1" in listing and "bound, layout" in listing


def test_the_json_schema(cli):
    schema = json.loads(cli("schema").out)
    for path in shipped_scenarios().values():
        jsonschema.validate(yaml.safe_load(path.read_text("utf-8")), schema)
    tiny = yaml.safe_load(shipped_scenarios()["tiny"].read_text())
    for change in ({"sed": 1}, {"plugins": [{"use": "boosting", "bond": 1}]}, {"run": {}}):
        with pytest.raises(jsonschema.ValidationError):
            jsonschema.validate(tiny | change, schema)
    published = Path(__file__).parents[2] / "docs/scenario.schema.json"
    assert json.loads(published.read_text()) == json_schema(shipped_only=True), "run: make schema"


def test_overrides_as_people_type_them(cli):
    cli("new", "plugin", "mine")
    assert cli("tiny", "--set", "plugins=[mine.py:Mine]", "--no-plot").status == 0
    panels = popsim.load("tiny", plugins=["mine.py:Mine"]).figure().axes
    assert [line.get_label() for line in panels[-1].lines] == ["met_a_source"]
    grid = ["--set", "sweep.grid.n=[10,100,1000]", "--set", "sweep.grid.protocol.levels=[3,4]"]
    assert "6 grid points" in cli("check", "tiny", *grid).out
    assert "ambiguous" in cli("check", "tiny", "--set", "sweep.grid.n=[10,100]").err
    assert "Did you mean 'run.until'" in cli("check", "tiny", "--set", "until=5").err
