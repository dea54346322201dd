"""Runs docs/tutorial.ipynb in a real, fresh kernel, and looks at what its cells show."""

import os
import signal
import sys
from pathlib import Path

import nbformat
import pytest
from jupyter_client import AsyncKernelManager
from jupyter_client.kernelspec import KernelSpec, KernelSpecManager
from nbclient import NotebookClient

pytestmark = pytest.mark.soak  # each test needs the notebook to be run in a kernel of its own
TUTORIAL = Path(__file__).parents[2] / "docs/tutorial.ipynb"

ENDLESS_RUN = """
endless = popsim.load("switch", n=10_000, engine="agents", run={"until": 1e9, "record_every": 1e4})
endless.run()
"""
GOING_ON = """
reached = endless.time
endless.run(until=reached + 1)
print(0 < reached < endless.time)
"""


class ThisPython(KernelSpecManager):
    """The user's own kernel of the same name may belong to another Python."""

    def get_kernel_spec(self, kernel_name):
        return KernelSpec(argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"])


class Reader(NotebookClient):
    """Presses the stop button once the endless run shows that it is under way."""

    has_interrupted = False

    def process_message(self, msg, cell, cell_index):
        if cell.id == "endless" and msg["msg_type"] == "update_display_data" and not self.has_interrupted:
            self.has_interrupted = True
            os.kill(self.km.provisioner.pid, signal.SIGINT)
        return super().process_message(msg, cell, cell_index)


def executed(notebook, folder):
    """The outputs of its code cells, by their ids."""
    environment = {name: value for name, value in os.environ.items() if name != "MPLBACKEND"}
    environment["IPYTHONDIR"] = str(folder / "ipython")  # without the user's settings and startup files
    manager = AsyncKernelManager(kernel_spec_manager=ThisPython())
    Reader(notebook, manager, timeout=120).execute(cwd=str(folder), env=environment, cleanup_kc=True)
    return {cell.id: cell.outputs for cell in notebook.cells if cell.cell_type == "code"}


@pytest.fixture(scope="module")
def place(tmp_path_factory):
    return tmp_path_factory.mktemp("notebook")


@pytest.fixture(scope="module")
def outputs(place):
    """Of the tutorial, followed by a run that is interrupted."""
    notebook = nbformat.read(TUTORIAL, as_version=4)
    notebook.cells += [
        nbformat.v4.new_code_cell(ENDLESS_RUN, id="endless", metadata={"tags": ["raises-exception"]}),
        nbformat.v4.new_code_cell(GOING_ON, id="going-on"),
    ]
    return executed(notebook, place)


def shown(outputs, kind):
    return [output.data[kind] for output in outputs if kind in output.get("data", {})]


def test_the_notebook_is_stored_without_outputs():
    cells = nbformat.read(TUTORIAL, as_version=4).cells
    assert [cell.id for cell in cells if cell.get("outputs") or cell.get("execution_count")] == []


def test_a_figure_and_a_plot_give_one_picture_each(outputs):
    assert [len(shown(outputs[cell], "image/png")) for cell in ("figure", "plot")] == [1, 1]


def test_a_later_plot_is_shown_too(outputs):
    assert len(shown(outputs["success"], "image/png")) == 1


def test_progress_is_one_bar_that_reaches_its_end(outputs):
    for cell, text in {"run": "time 160 of 160", "sweep": "trials 1,400 of 1,400"}.items():
        (bar,) = (html for html in shown(outputs[cell], "text/html") if "<progress" in html)
        assert text in bar


def test_a_model_a_life_and_a_chain_are_tables(outputs):
    for cell in ("model", "life", "chain"):
        assert "<table" in shown(outputs[cell], "text/html")[-1]


def test_the_pdf_is_written(outputs, place):
    assert (place / "success.pdf").read_bytes().startswith(b"%PDF")


def test_an_interrupt_is_a_plain_one_and_the_run_can_go_on(outputs):
    errors = [output.ename for output in outputs["endless"] if output.output_type == "error"]
    assert errors == ["KeyboardInterrupt"]
    assert "".join(output.get("text", "") for output in outputs["going-on"]) == "True\n"
