"""The command, saving at every chance: for a process that is to be killed."""

from popsim._cli.main import status_of
from popsim._results import run_folder as results


def run(arguments):
    results._REST = 0
    status_of(arguments)
