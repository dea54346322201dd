"""The part of a checkpoint that is not the run itself."""

import os
from dataclasses import dataclass, field
from pathlib import Path

from popsim._config.code import CodeLoader
from popsim._config.modules import sha256
from popsim._errors import ScenarioError

SCENARIO = "scenario.yaml"


@dataclass
class Job:
    """What a run was asked for besides its scenario, and the files that it must find unchanged."""

    plot: bool = True  # whether to draw figure.png
    trace: list[int] = field(default_factory=list)  # the agents whose interactions go into trace.csv
    checkpoint_every: float | None = 30.0  # in seconds; None for no checkpoints
    # The next three have SHA-256 digests: of the scenario and the code in the folder, of the originals that
    # the code was copied from, and of imported modules. Paths are relative to the folder.
    files: dict[str, str] = field(default_factory=dict)
    originals: dict[str, str] = field(default_factory=dict)
    modules: dict[str, str] = field(default_factory=dict)
    # The digest that scenario.yaml will have once the run has ended and has written its engine into it. That
    # is accepted too, as the process may be killed before `files` is stored with it.
    settled_scenario: str | None = None
    engine_reason: str = "as asked"
    # Those of the scenario as it was written. The saved one has its defaults filled in, and may give others.
    warnings: list[str] | None = None
    seconds: float = 0.0  # how long the run has taken so far
    finished: bool = False

    def note_files(self, loader: CodeLoader, folder: Path, scenario: bytes) -> None:
        """Note the digests of the scenario's text, and of all that the loader has loaded."""
        self.files = {name: sha256(source) for name, (_, source) in loader.files.items()}
        self.files[SCENARIO] = sha256(scenario)
        self.modules = loader.module_digests
        for name, (path, _) in loader.files.items():
            same_drive = path.drive == folder.resolve().drive
            original = os.path.relpath(path, folder.resolve()) if same_drive else str(path)
            self.originals[original] = self.files[name]

    def check_files(self, folder: Path, originals: bool) -> None:
        """Refuse files that have changed since the run began. Call this before any of their code is run.

        With `originals`, the files that the folder's copies were made from are checked too, if they exist.
        """
        digests = self.files | self.originals if originals else self.files
        for name, digest in digests.items():
            path = Path(os.path.normpath(folder.resolve() / name))
            if not path.is_file() and name in self.files:
                raise ScenarioError(f"{path} is missing, and the run needs it")
            expected = {digest, self.settled_scenario} if name == SCENARIO else {digest}
            if path.is_file() and sha256(path.read_bytes()) not in expected:
                copies = [other for other in self.files if self.files[other] == digest and other != name]
                hint = f" (a copy is at {folder / copies[0]})" if copies else ""
                raise ScenarioError(
                    f"{path} has changed since the run began. Put it back{hint}, or start a new run"
                )

    def check_modules(self, loader: CodeLoader) -> None:
        """Refuse an imported module that has changed since the run began."""
        for name, digest in loader.module_digests.items():
            if self.modules.get(name, digest) != digest:
                raise ScenarioError(
                    f"the module {name} has changed since the run began. Put it back, or start a new run"
                )
