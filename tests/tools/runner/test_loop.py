"""How the runner shares out the work, seen through a pool that runs each batch at once, in this process."""

import concurrent.futures

import pytest
import sinter

from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.results.ledger import open_ledger
from colour_ptas.tools.runner.batches import Outcome
from colour_ptas.tools.runner.loop import run_jobs

from support.jobs import sweep_job

POINTS = [GridPoint("restriction", "bitflip", 3, p) for p in (0.1, 0.2, 0.3)]


class InstantSampler:
    """Every fourth shot fails, and a shot claims to take the given time."""

    def __init__(self, seconds_a_shot):
        self.seconds_a_shot = seconds_a_shot

    def sample(self, shots):
        shots = min(shots, 64)
        return sinter.AnonTaskStats(shots, shots // 4, seconds=shots * self.seconds_a_shot)


class InstantPool:
    def __init__(self, workers, *, seconds_a_shot=1e-3, lost=()):
        self.workers, self.sampler, self.lost, self.given = workers, InstantSampler(seconds_a_shot), lost, []

    def threads(self):
        return dict.fromkeys(self.workers, 1)

    def submit(self, worker, assignment, keep):
        *_, total = assignment.work(self.sampler)
        future = concurrent.futures.Future()
        future.set_result(Outcome() if len(self.given) in self.lost else Outcome(total))
        self.given.append((worker, assignment.point.p, assignment.shots))
        return future

    def outcome(self, future):
        return future.result()


@pytest.fixture
def run(tmp_path):
    def run(pool, points, *quota):
        with open_ledger(str(tmp_path / "sweep.csv")) as ledger:
            list(run_jobs(pool, [sweep_job(point, ledger, *quota) for point in points]))
        return sinter.read_stats_from_csv_files(tmp_path / "sweep.csv")

    return run


def test_a_worker_keeps_to_its_point_and_joins_another_only_when_none_is_new(run):
    pool = InstantPool("ab")
    assert [total.shots for total in run(pool, POINTS, 10_000)] == [10_000] * 3
    visits = dict.fromkeys((worker, p) for worker, p, _ in pool.given)
    assert list(visits) == [("a", 0.1), ("b", 0.2), ("a", 0.3), ("b", 0.3)]


def test_a_few_shots_of_one_point_are_shared_among_all_the_workers(run):
    pool = InstantPool("abcd")
    run(pool, POINTS[:1], 1000)
    assert pool.given[:4] == [("a", 0.1, 256), ("b", 0.1, 192), ("c", 0.1, 192), ("d", 0.1, 128)]


def test_workers_on_one_point_share_its_errors_too(run):
    (total,) = run(InstantPool("abcdefgh", seconds_a_shot=1e-9), POINTS[:1], 10**9, 20_000)
    assert 20_000 <= total.errors < 30_000


def test_a_slow_decoder_gets_small_batches(run):
    pool = InstantPool("a", seconds_a_shot=1)
    run(pool, POINTS[:1], 1200)
    assert [shots for _, _, shots in pool.given] == [1024, 64, 64, 48]


def test_the_shots_of_a_lost_batch_are_taken_again(run):
    pool = InstantPool("ab", lost={0, 2})
    assert [total.shots for total in run(pool, POINTS[:2], 3000)] == [3000] * 2
    assert sum(shots for _, _, shots in pool.given) == 6000 + 2 * 1024
