"""The workers of a Dask cluster, as a pool for the runner."""

import contextlib
import functools
import logging
import warnings
from collections.abc import Iterator
from typing import Any

from colour_ptas.tools.runner.batches import Assignment, Outcome, Setback, run_batch

_RESUME = "Finished batches are saved: run the command again to go on."


@contextlib.contextmanager
def cluster_pool(address: str) -> Iterator["DaskPool"]:
    """Connect to the scheduler. Leaving the block cancels our batches, and leaves the cluster up."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask. Install the cluster extra: "
            "in a clone of colour-ptas, run pip install '.[cluster]'."
        ) from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except Exception as error:  # Dask has no one type for a bad address
        raise ConnectionError(
            f"No Dask scheduler answers at {address!r}: {error}. Give its address as tcp://HOST:PORT."
        ) from None
    log = logging.getLogger("distributed.client")
    level = log.level
    log.setLevel(logging.CRITICAL)  # it logs a traceback for a lost scheduler, which we report ourselves
    try:
        with client:
            yield DaskPool(client)
    finally:
        log.setLevel(level)


class DaskPool:
    def __init__(self, client: Any) -> None:
        self._client = client

    def threads(self) -> dict[str, int]:
        with _scheduler_needed():
            threads: dict[str, int] = self._client.nthreads()
        if not threads:
            warnings.warn("The cluster has no workers. Waiting for some to join.", stacklevel=1)
        elif max(threads.values()) > 1:
            warnings.warn(
                "Some workers have several threads, which wait for each other and inflate the times. "
                "Start workers with --nthreads 1.",
                stacklevel=1,
            )
        return threads

    def submit(self, worker: str, assignment: Assignment, keep: int) -> Any:
        batch = functools.partial(run_batch, assignment)  # Dask would search a bare tuple for its own tasks.
        with _scheduler_needed():
            # Equal arguments must give a new batch, never the last one again, so the call is not pure.
            return self._client.submit(batch, keep, pure=False, workers=[worker], allow_other_workers=True)

    def outcome(self, future: Any) -> Outcome:
        """A batch is lost if it died with its worker before we had fetched it."""
        import distributed

        with _scheduler_needed():
            try:
                return future.result(timeout=5)
            except TimeoutError:
                return Outcome()
            except distributed.KilledWorker:
                reason = "Several workers in turn died on this point, for lack of memory or in a crash."
            except ImportError as error:
                reason = f"{error}. Install colour-ptas on the scheduler and on every worker."
            finally:
                future.release()
        return Outcome(setback=Setback(reason, refused=False))


@contextlib.contextmanager
def _scheduler_needed() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client raises many types
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ConnectionError(f"The Dask cluster stopped taking work ({cause}). {_RESUME}") from None
