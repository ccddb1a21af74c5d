"""Run tasks on a Dask cluster."""

import contextlib
import dataclasses
import functools
import logging
import math
import warnings
from collections.abc import Generator, Iterator, Sequence
from typing import Any, TypeAlias

import sinter

from colour_ptas.tools.sweeps.batches import BATCH_SECONDS, run_batch
from colour_ptas.tools.sweeps.dispatch import Batch, dispatch
from colour_ptas.tools.sweeps.grid import AnyPoint, Quota
from colour_ptas.tools.sweeps.sampling import LARGEST_CALL, Outcome, Setback
from colour_ptas.tools.sweeps.task_ids import portable_id

_RESUME = "Finished batches are saved: run the command again to go on."

_Result: TypeAlias = sinter.AnonTaskStats | Setback | None


@contextlib.contextmanager
def connect(address: str) -> Iterator[Any]:
    """Give a client of the scheduler. Leaving the block cancels our batches, and leaves the cluster up."""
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
            yield client
    finally:
        log.setLevel(level)


@dataclasses.dataclass(eq=False)
class _SweepJob:
    point: AnyPoint
    key: str  # the strong id
    portable_id: str
    left: Quota
    promised_shots: int = 0  # to batches that are running
    running: int = 0
    batch_shots: int = LARGEST_CALL

    @property
    def is_open(self) -> bool:
        return not self.left.is_met and self.left.shots > self.promised_shots

    def start_batch(self) -> tuple[Batch, Quota]:
        shots = min(self.left.shots - self.promised_shots, self.batch_shots)
        self.promised_shots += shots
        self.running += 1
        quota = Quota(shots, math.ceil(self.left.errors / self.running))
        return functools.partial(run_batch, self.point, self.portable_id, quota), quota

    def end_batch(self, ticket: Quota, result: _Result) -> _Result:
        self.promised_shots -= ticket.shots
        self.running -= 1
        if isinstance(result, Setback):
            self.left = Quota(0, 0)
        elif result is not None:
            self.left = self.left.left_after(result)
            calls = BATCH_SECONDS * result.shots / max(result.seconds, 1e-9) / LARGEST_CALL
            self.batch_shots = LARGEST_CALL * max(1, math.ceil(calls))
        return result


def run_on_cluster(
    client: Any, tasks: Sequence[tuple[AnyPoint, sinter.Task, Quota]]
) -> Generator[Outcome | None, None, None]:
    """Yield each batch of a sweep as it finishes, and None while waiting."""
    jobs = [_SweepJob(point, task.strong_id(), portable_id(task), quota) for point, task, quota in tasks]
    return dispatch(DaskPool(client), jobs)


class DaskPool:
    """A cluster's workers, as a pool for `dispatch`."""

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

    def submit(self, worker: str, batch: Batch, keep: int) -> Any:
        with _scheduler_needed():
            # Not pure: equal arguments must give a new batch, never the last one again.
            return self._client.submit(batch, keep, pure=False, workers=[worker], allow_other_workers=True)

    def result(self, future: Any) -> Any:
        """A batch is lost if it died with its worker before we had fetched it."""
        import distributed

        with _scheduler_needed():
            try:
                return future.result(timeout=5)
            except TimeoutError:
                return None
            except distributed.KilledWorker:
                return Setback(
                    "Several workers in turn died on this point, for lack of memory or in a crash.", False
                )
            except ImportError as error:
                return Setback(f"{error}. Install colour-ptas on the scheduler and on every worker.", False)
            finally:
                future.release()


@contextlib.contextmanager
def _scheduler_needed() -> Iterator[None]:
    try:
        yield
    except Exception as error:  # a closed client raises many types
        cause = " ".join(f"{type(error).__name__}: {error}".split())[:200]
        raise ConnectionError(f"The Dask cluster stopped taking work ({cause}). {_RESUME}") from None
