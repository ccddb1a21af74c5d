"""Run a sweep's jobs and batches without the command."""

from colour_ptas.tools.points.grid import Quota
from colour_ptas.tools.results.ledger import open_ledger
from colour_ptas.tools.runner.sweep_job import SweepJob


def sweep_job(point, ledger, shots, errors=10**9):
    return SweepJob(point, point.task(), Quota(shots, errors), ledger)


def first_assignment(point, shots):
    """It leaves an empty file in the current folder."""
    with open_ledger("unused.csv") as ledger:
        return sweep_job(point, ledger, shots).start_batch(sharers=1)
