"""`Model.view`: the page in a cell of a notebook."""

from typing import TYPE_CHECKING

from popsim._model.model import Model, session_of
from popsim._page import extra
from popsim._page.tab import Tab

if TYPE_CHECKING:
    from popsim._page.widget import PageWidget


def view(model: Model) -> "PageWidget":
    """The model stays where it is until the user moves it."""
    extra.require()
    from popsim._page.widget import PageWidget

    widget = PageWidget(Tab(model))
    _follow_other_cells(widget)
    return widget


def _follow_other_cells(widget: "PageWidget") -> None:
    from IPython.core.getipython import get_ipython

    if (shell := get_ipython()) is None:
        return
    run = session_of(widget.tab.model).run
    shown: list[object] = []

    def position() -> list[object]:
        return [run.moment, run.edits.done, run.journal.edits[-1:], run.has_single_agents]

    def note(_: object = None) -> None:
        shown[:] = position()

    def after_a_cell(_: object) -> None:
        if widget.comm is None:  # it has been closed
            shell.events.unregister("post_run_cell", after_a_cell)
        elif position() != shown:
            widget.vue_act({"name": "outside"})

    note()
    widget.observe(note, "frame")
    shell.events.register("post_run_cell", after_a_cell)
