"""The names of the columns of trials.csv, which has a run's own columns beside those that popsim adds."""

from collections.abc import Collection

HISTORY = "_history"  # the key under which a stored row has its trial's records
# The columns with the numbers of the last phase's verdict.
OUTCOMES = ("right_share", "majority_time", "convergence_time")
# The columns with the texts of that verdict. They are left out if the run has a column of the same name.
VERDICTS = ("winner", "right_answer")
# A column of the run with one of these names is renamed by `prefixed`, as is one named like a grid key.
RESERVED = frozenset(("trial", "seed", "ended", "passed", "error", HISTORY, *OUTCOMES))


def prefixed(name: str) -> str:
    """The name in trials.csv of a run's column whose own name is taken."""
    return f"record.{name}"


def column_meant(name: str, columns: Collection[str], grid_keys: Collection[str] = ()) -> str:
    """The one of these columns that a user means. As in `until`, a name stands for the run's own column."""
    is_taken = name in RESERVED or name in grid_keys
    return prefixed(name) if is_taken and prefixed(name) in columns else name


def size_column(run_columns: Collection[str]) -> str:
    """The column with the number of agents at the end. It is `final_n`, unless the run has that column."""
    name = "final_n"
    while name in run_columns:
        name = f"present_{name}"
    return name
