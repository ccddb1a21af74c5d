import concurrent.futures
import csv
import os
import shutil
import signal
import socket
import sys
import threading
import time

import pytest
import sinter

from colour_ptas.tools.cli import main
from colour_ptas.tools.points.grid import GridPoint
from colour_ptas.tools.results.ledger import open_ledger, read_results
from colour_ptas.tools.runner import batches, pools
from colour_ptas.tools.runner.loop import run_jobs

from support import own_decoders
from support.exact_rates import exact_rate, small_model
from support.jobs import first_assignment, sweep_job
from support.platforms import print_models_with

distributed = pytest.importorskip("distributed")
dask = pytest.importorskip("dask")

POINT = GridPoint("restriction", "bitflip", 5, 0.1)
FLAGS = ["--decoders", "restriction", "--distances", "5", "--probabilities", "0.1", "--max_errors", "1e12"]


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def loopback_cluster(**options):
    return distributed.LocalCluster(
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        threads_per_worker=1,
        **options,
    )


@pytest.fixture(scope="module")
def client():
    with loopback_cluster(n_workers=2) as workers, distributed.Client(workers) as client:
        yield client


def test_local_and_cluster_runs_resume_each_other_with_fresh_shots(client):
    on_cluster = ["--scheduler", client.scheduler.address]
    for step, where in enumerate([on_cluster, ["--processes", "1"], on_cluster], start=1):
        assert main(["sweep", *FLAGS, "--max_shots", str(5001 * step), *where]) == 0
        (total,) = sinter.read_stats_from_csv_files("sweep.csv")
        assert (total.strong_id, total.shots) == (POINT.task().strong_id(), 5001 * step)

    # Each of these restarts submits exactly the same call, for the first 512 of its shots.
    for step in range(1, 7):
        assert main(["sweep", *FLAGS, "--max_shots", str(1000 * step), "--out", "b.csv", *on_cluster]) == 0
    with open("b.csv") as file:
        errors = [int(row[1]) for row in list(csv.reader(file))[1:] if int(row[0]) == 512]
    assert len(errors) == 6
    assert len(set(errors)) > 2


def test_a_circuit_file_runs_on_workers_in_another_folder(client, tmp_path):
    task = POINT.task()
    name = "d=5,p=0.1,noise=bitflip.stim"
    task.circuit.to_file(tmp_path / name)
    assert not any(client.run(os.path.exists, name).values())
    flags = ["--decoders", "restriction", "--max_shots", "500", "--scheduler", client.scheduler.address]
    assert main(["sweep", "--circuits", name, *flags]) == 0
    (total,) = sinter.read_stats_from_csv_files("sweep.csv")
    assert (total.strong_id, total.shots) == (task.strong_id(), 500)


def test_a_module_in_the_commands_folder_reaches_workers_in_another(client, monkeypatch, capsys):
    monkeypatch.setattr(sys, "path", list(sys.path))
    shutil.copy(own_decoders.__file__, "for_cluster.py")
    flags = ["--custom_decoders_module_function", "for_cluster:decoders", "--decoders", "files", "raises"]
    assert main(["sweep", *FLAGS, *flags, "--max_shots", "500", "--scheduler", client.scheduler.address]) == 1
    assert "Gave up raises at d=5, p=0.1, bitflip: ZeroDivisionError" in capsys.readouterr().err
    (total,) = sinter.read_stats_from_csv_files("sweep.csv")
    assert (total.decoder, total.shots) == ("files", 500)


def test_a_worker_killed_in_mid_batch_costs_no_shot_and_doubles_none(client, monkeypatch):
    # Small batches, so that the kill falls in the middle of the run however fast the machine is.
    monkeypatch.setattr("colour_ptas.tools.runner.job.BATCH_SECONDS", 0.01)
    point = POINT._replace(distance=15)
    pids = client.run(os.getpid)
    killed = None
    with pools.cluster_pool(client.scheduler.address) as pool, open_ledger("sweep.csv") as ledger:
        job = sweep_job(point, ledger, 30_000)
        for _ in run_jobs(pool, [job]):
            if job.left.shots < 27_000 and not killed:
                killed = next((worker for worker, keys in client.processing().items() if keys), None)
                if killed:
                    os.kill(pids[killed], signal.SIGKILL)
    assert killed
    assert killed not in client.nthreads()
    assert [total.shots for total in sinter.read_stats_from_csv_files("sweep.csv")] == [30_000]
    client.wait_for_workers(2)


def test_a_refusal_on_the_cluster_spares_the_other_points(client, capsys, monkeypatch):
    # The refusal must come from a worker, as it does for a circuit file.
    monkeypatch.setattr("colour_ptas.tools.cli.run_points.early_refusal", lambda *_, **__: None)
    flags = [*FLAGS, "--decoders", "ptas-m1", "restriction", "--noise", "depolarising", "--max_errors", "50"]
    assert main(["sweep", *flags, "--bias", "10", "--scheduler", client.scheduler.address]) == 0
    assert capsys.readouterr().err.count("Skipped ptas-m1 at d=5") == 1
    (total,) = sinter.read_stats_from_csv_files("sweep.csv")
    assert total.decoder == "restriction"
    assert 50 <= total.errors < 1000


def test_rare_failures_run_on_the_cluster_and_share_a_file(client, tmp_path):
    flags = [
        "--distances",
        "5",
        "--probabilities",
        "0.001",
        "--decoders",
        "ptas",
        "--max_shots",
        "40960",
        "--out",
        "rare.jsonl",
    ]
    flags += ["--scheduler", client.scheduler.address]
    assert main(["estimate", *flags, "--max_errors", "1e9"]) == main(["worst_case", *flags]) == 0
    estimate, search = read_results((tmp_path / "rare.jsonl").read_text()).totals.values()
    assert estimate.shots == search.shots == 40960
    assert estimate.tally.estimate().rate == pytest.approx(exact_rate(small_model(5, 0.001), "ptas"), rel=0.1)
    assert (len(search.lightest.errors), search.largest_ratio.value) == (3, 1)


def test_replicas_of_splitting_run_on_the_cluster(client, tmp_path):
    flags = "--noise si1000 --distances 5 --probabilities 1e-6 --decoders vacuous --max_errors 1"
    assert main(["estimate", *flags.split(), "--scheduler", client.scheduler.address]) == 0
    (record,) = read_results((tmp_path / "estimate.jsonl").read_text()).totals.values()
    assert len(record.tally.replicas) >= 16
    assert record.tally.estimate().reliable


def test_threads_reuse_compiled_decoders_but_never_share_one(monkeypatch):
    made, together = [], threading.Barrier(2, timeout=60)

    class Watched:
        def __init__(self, decoder, task):
            made.append(self)
            self.in_use = threading.Lock()

        def sample(self, shots):
            assert self.in_use.acquire(blocking=False)
            together.wait()
            self.in_use.release()
            return sinter.AnonTaskStats(shots=shots)

    monkeypatch.setattr(batches, "_spare", [])
    assignment = first_assignment(POINT, 10)._replace(set_up=Watched)
    with concurrent.futures.ThreadPoolExecutor(2) as pool:
        results = list(pool.map(lambda _: batches.run_batch(assignment, keep=2).total, range(8)))
    assert results == [sinter.AnonTaskStats(shots=10)] * 8
    assert len(made) == 2


def test_a_worker_that_builds_another_circuit_gives_no_shots():
    total, setback = batches.run_batch(first_assignment(POINT, 10)._replace(portable_id="another"), keep=1)
    assert total is None
    assert "same versions" in setback.reason


def test_a_client_whose_stim_prints_fewer_digits_gets_its_shots(client, monkeypatch):
    point = POINT._replace(noise="depolarising")
    on_workers = point.task().strong_id()
    print_models_with(16, monkeypatch)
    task = point.task()
    if task.strong_id() == on_workers:
        pytest.skip("this stim prints the fewer digits itself")
    with pools.cluster_pool(client.scheduler.address) as pool, open_ledger("sweep.csv") as ledger:
        list(run_jobs(pool, [sweep_job(point, ledger, 64)]))
    assert {key: total.shots for key, total in ledger.totals.items()} == {task.strong_id(): 64}


def test_an_empty_cluster_is_waited_for_and_a_lost_one_stops_the_sweep():
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "1s"}),
        loopback_cluster(n_workers=0) as empty,
        pools.cluster_pool(empty.scheduler_address) as pool,
        open_ledger("sweep.csv") as ledger,
    ):
        outcomes = run_jobs(pool, [sweep_job(POINT, ledger, 1)])
        with pytest.warns(UserWarning, match="no workers"):
            assert next(outcomes) is None
        empty.close()
        deadline = time.monotonic() + 60
        with pytest.raises(ConnectionError, match="Finished batches are saved"):
            while time.monotonic() < deadline:
                next(outcomes)


def test_an_unreachable_scheduler_gets_one_line(tmp_path, capsys):
    with socket.socket() as held, dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}):
        held.bind(("127.0.0.1", 0))
        assert main(["sweep", *FLAGS, "--scheduler", f"tcp://127.0.0.1:{held.getsockname()[1]}"]) == 1
    err = capsys.readouterr().err
    assert "No Dask scheduler answers" in err
    assert err.count("\n") == 1
    assert not list(tmp_path.iterdir())


def test_without_dask_the_message_names_the_extra(monkeypatch):
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(ValueError, match=r"pip install '\.\[cluster\]'"), pools.cluster_pool("unused"):
        pass
