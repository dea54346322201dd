"""A file of data that a plugin's option names."""

from pathlib import Path
from typing import Any, Self

from popsim import _limits


class DataFile:
    """The contents of a file that a plugin's option names.

    Use it as the annotation of an option. popsim then finds the file beside the scenario and reads it. It
    also copies the file to the result folder, and sends it to the workers of a sweep.

    Args:
        path: The path of the file, which is read at once.

    Attributes:
        LIMIT: The largest size of a file, in bytes.

    Raises:
        ValueError: If the file cannot be read, is empty or too large, or is not a regular file.

    Examples:
        >>> from pathlib import Path
        >>> _ = Path("people.txt").write_text("ann bob cy")
        >>> class Line:
        ...     def __init__(self, file: popsim.DataFile):
        ...         self.names = file.data.decode().split()
        ...
        ...     @popsim.hookimpl
        ...     def popsim_schedule(self, n):
        ...         return popsim.Edges([(k, k + 1) for k in range(n - 1)], names=self.names)
        >>> model = popsim.load("epidemic", n=3, scheduler={"use": Line, "file": "people.txt"})
        >>> model.to_frame().index.tolist()
        ['ann', 'bob', 'cy']
    """

    LIMIT = _limits.DATA_BYTES

    def __init__(self, path: str | Path) -> None:
        path = Path(path)
        try:
            size = path.stat().st_size
            self._data = path.read_bytes() if path.is_file() and size <= self.LIMIT else b""
        except OSError as error:
            raise ValueError(f"cannot read {path}: {error.strerror}") from None
        if size > self.LIMIT:
            raise ValueError(f"{path} has {size:,} bytes; the limit is {self.LIMIT:,}")
        if not self._data:
            raise ValueError(f"{path} is empty" if path.is_file() else f"{path} is not a regular file")
        self._path = path

    @property
    def name(self) -> str:
        """The name of the file, without its folder."""
        return self._path.name

    @property
    def data(self) -> bytes:
        """The bytes of the file."""
        return self._data

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self  # The contents never change, so copies can share them.

    def __repr__(self) -> str:
        return f"<DataFile {self.name}: {len(self._data):,} bytes>"
