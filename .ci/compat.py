"""Runs the tests and the soak at the ends of what setup.cfg allows, each in an environment of its own.

Arguments choose among the trials, as in `python .ci/compat.py lowest`. PYTHON_LOWEST and PYTHON_NEWEST
name the interpreters, if they are not found on the PATH or in pyenv.
"""

import configparser
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
PYTHONS = {"lowest": "3.11", "newest": "3.13"}
MESA_MINORS = ("3.3", "3.4", "3.5")
MESAS_TESTS = ["tests/model/test_mesa.py", "tests/model/test_model.py", "tests/test_public_names.py"]


class Trial(NamedTuple):
    environment: str  # a key of PYTHONS
    pins: list[str]
    tests: list[str]


def lowest_versions() -> list[str]:
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    declared = "\n".join([setup["options"]["install_requires"], setup["options.extras_require"]["test"]])
    bounds = re.findall(r"(?m)^([\w-]+)(?:\[\w+\])?>=([\d.]+)", declared)
    return [f"{name}=={version}" for name, version in bounds]


def trials() -> dict[str, Trial]:
    whole = {
        "lowest": Trial("lowest", lowest_versions(), ["tests"]),
        "newest": Trial("newest", [], ["tests"]),
    }
    return whole | {f"mesa-{each}": Trial("newest", [f"mesa=={each}.*"], MESAS_TESTS) for each in MESA_MINORS}


def interpreter(environment: str) -> str:
    version = PYTHONS[environment]
    from_pyenv = sorted(Path.home().glob(f".pyenv/versions/{version}.*/bin/python"))
    named = os.environ.get(f"PYTHON_{environment.upper()}")
    found = named or next(map(str, from_pyenv), None) or shutil.which(f"python{version}")
    return found or sys.exit(f"Python {version} is missing; name it in PYTHON_{environment.upper()}")


def copy_the_project(target: Path) -> None:
    """As it is in the work tree, without the files that git ignores."""
    listing = ["git", "ls-files", "-z", "--cached", "--others", "--exclude-standard"]
    for name in subprocess.check_output(listing, cwd=ROOT, text=True).split("\0"):
        if (ROOT / name).is_file():
            (target / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(ROOT / name, target / name)


def passes(trial: Trial, scratch: Path) -> bool:
    """The tests run in a copy, so that neither the install nor the compiled kernels touch the work tree."""
    tree = scratch / trial.environment
    python = tree / ".venv" / "bin" / "python"
    if not tree.exists():
        copy_the_project(tree)
        subprocess.run([interpreter(trial.environment), "-m", "venv", tree / ".venv"], check=True)
    commands = (
        ["pip", "install", "--quiet", "-e", ".[test]", *trial.pins],
        ["pytest", "-q", "-m", "", "-n", "auto", "--maxprocesses", "4", "--dist", "worksteal", *trial.tests],
    )
    return all(subprocess.run([python, "-m", *each], cwd=tree).returncode == 0 for each in commands)


def main(names: list[str]) -> int:
    known = trials()
    if unknown := set(names) - set(known):
        sys.exit(f"there is no trial {unknown.pop()}; choose among {', '.join(known)}")
    with tempfile.TemporaryDirectory() as scratch:
        results = {name: passes(known[name], Path(scratch)) for name in names or known}
    for name, has_passed in results.items():
        print(f"{name}: {'passed' if has_passed else 'FAILED'}")
    return not all(results.values())


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
