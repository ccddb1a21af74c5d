"""HiGHS, run so that Ctrl-C can stop it."""

import concurrent.futures
import threading

import numpy as np
import scipy.sparse
from numpy.typing import NDArray

_OPTIONS = {"output_flag": False, "threads": 1, "mip_rel_gap": 0.0}
# On Windows, a wait with no time limit cannot be interrupted.
_WAIT_SECONDS = 0.1


def minimise(
    costs: NDArray[np.float64],
    most: NDArray[np.float64],
    matrix: scipy.sparse.csc_array,
    lower: NDArray[np.float64],
    upper: NDArray[np.float64],
) -> NDArray[np.float64] | None:
    """Return the cheapest integers ``0 <= x <= most`` with ``lower <= matrix @ x <= upper``, if any exist."""
    import highspy

    program = highspy.HighsLp()
    program.num_row_, program.num_col_ = matrix.shape
    program.col_cost_, program.col_lower_, program.col_upper_ = costs, np.zeros(len(most)), most
    program.row_lower_, program.row_upper_ = lower, upper
    program.integrality_ = [highspy.HighsVarType.kInteger] * len(most)
    entries = program.a_matrix_
    entries.start_, entries.index_, entries.value_ = matrix.indptr, matrix.indices, matrix.data

    solver, abandoned = highspy.Highs(), threading.Event()
    for name, value in _OPTIONS.items():
        solver.setOptionValue(name, value)
    if solver.passModel(program) == highspy.HighsStatus.kError:
        raise RuntimeError("HiGHS refused the integer program.")
    solver.cbMipInterrupt.subscribe(lambda event: event.interrupt(abandoned.is_set()))
    # HiGHS can go for seconds without a callback, so it gets a thread of its own, and this one hears Ctrl-C
    # at once. HiGHS keeps a thread count for each calling thread, so the user's own programs keep theirs.
    executor = concurrent.futures.ThreadPoolExecutor(1)
    try:
        run = executor.submit(solver.run)
        while not run.done():
            concurrent.futures.wait([run], _WAIT_SECONDS)
        run.result()
    finally:
        abandoned.set()
        executor.shutdown(wait=False)

    status = solver.getModelStatus()
    if status == highspy.HighsModelStatus.kInfeasible:
        return None
    if status != highspy.HighsModelStatus.kOptimal:
        raise RuntimeError(f"HiGHS did not solve the integer program: {solver.modelStatusToString(status)}.")
    return np.array(solver.getSolution().col_value)
