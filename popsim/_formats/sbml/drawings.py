"""Takes the layout and render markup out of SBML.

It has no bearing on a run, so its faults must have none.
"""

import re
from typing import Any
from xml.parsers import expat

DRAWING_PACKAGES = ("layout", "render")
# The namespaces of these packages in level 3, and of the annotations that stand for them in level 2.
_NAMESPACE = re.compile(
    r"http://www\.sbml\.org/sbml/level3/version\d/(layout|render)/|http://projects\.eml\.org/bcb/sbml/"
)


def without_drawings(source: str) -> str:
    """The document without the elements of these packages. All others stay in their lines."""
    data = source.encode()
    parser = expat.ParserCreate(namespace_separator=" ")
    kept = []
    start = 0  # the index of the byte at which the present stretch began
    is_cutting = False  # whether that stretch is cut out
    depth = 0  # how many elements are open in a stretch that is cut out

    def switch_to(cutting: bool) -> None:
        nonlocal start, is_cutting
        stretch = data[start : parser.CurrentByteIndex]
        kept.append(re.sub(rb"[^\r\n]+", b"", stretch) if is_cutting else stretch)
        start = parser.CurrentByteIndex
        is_cutting = cutting

    def on_start(tag: str, attributes: Any) -> None:
        nonlocal depth
        if not depth and is_cutting != bool(_NAMESPACE.match(tag)):
            switch_to(not is_cutting)
        if is_cutting:
            depth += 1

    def on_end(tag: str) -> None:
        nonlocal depth
        if depth:
            depth -= 1
        elif is_cutting:
            switch_to(False)

    parser.StartElementHandler = on_start
    parser.EndElementHandler = on_end
    try:
        parser.Parse(data, True)
    except expat.ExpatError:  # a prefix is not declared, which libsbml goes on to report
        return source
    return b"".join([*kept, data[start:]]).decode()
