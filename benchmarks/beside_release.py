"""Time this checkout beside an earlier commit and Chromobius, in one run on one core.

Each version runs in a process of its own, with an empty cache, and they take turns on the same shots.
A point's noise may also be a family of `tests/support/uneven_models.py`, with a seed in place of p.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
BATCH = 1024
POINTS = [
    *(f"ptas-approx-ml,bitflip,{d},{p}" for d in (51, 101) for p in (0.05, 0.07, 0.1)),
    *(f"ptas-approx-ml,depolarising,31,{p}" for p in (0.05, 0.17)),
]


def serve() -> None:
    """Answer each line of "point seconds" with the microseconds that a shot took over so long."""
    import warnings

    import chromobius

    import colour_ptas

    sys.path.append(str(ROOT / "tests"))
    from support.uneven_models import FAMILIES, uneven_model

    warnings.simplefilter("ignore", UserWarning)
    decoders, current = colour_ptas.sinter_decoders() | chromobius.sinter_decoders(), None
    for line in sys.stdin:
        point, seconds = line.split()
        if point != current:
            name, noise, d, p = (current := point).split(",")
            if noise in FAMILIES:
                dem = uneven_model(noise, int(p), int(d), loads=(0.6, 0.95)).dem()
            else:
                dem = colour_ptas.code_capacity_circuit(int(d), float(p), noise=noise).detector_error_model()
            decoder, sampler = decoders[name].compile_decoder_for_dem(dem=dem), dem.compile_sampler(seed=1)
        shots, spent = 0, 0.0
        while spent <= float(seconds):
            events, start = sampler.sample(BATCH, bit_packed=True)[0], time.perf_counter()
            decoder.decode_shots_bit_packed(bit_packed_detection_event_data=events)
            shots, spent = shots + BATCH, spent + time.perf_counter() - start
        print(1e6 * spent / shots, flush=True)


@contextlib.contextmanager
def server(source: Path) -> Iterator[subprocess.Popen[str]]:
    with tempfile.TemporaryDirectory() as cache:
        environment = os.environ | {"PYTHONPATH": str(source), "COLOUR_PTAS_CACHE": cache}
        command, pipe = [sys.executable, __file__, "--serve"], subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True, env=environment) as process:
            yield process


def ask(process: subprocess.Popen[str], point: str, seconds: float) -> float:
    print(point, seconds, file=process.stdin, flush=True)
    return float(process.stdout.readline())


def speeds(release: Path, points: list[str], seconds: float, turns: int) -> Iterator[dict[str, object]]:
    with server(ROOT / "src") as ours, server(release) as earlier, server(ROOT / "src") as peer:
        for point in points:
            jobs = [(ours, point), (earlier, point)]
            if point.split(",")[1] in ("bitflip", "depolarising"):  # Chromobius needs coordinates.
                jobs.append((peer, f"chromobius,{point.partition(',')[2]}"))
            for job in jobs:
                ask(*job, 0)  # The first batch is not timed.
            taken = [[ask(*job, seconds / turns) for job in jobs] for _ in range(turns)]
            now, before, *theirs = (sum(times) / turns for times in zip(*taken, strict=True))
            yield {
                "point": point,
                "microseconds": now,
                "speed_over_release": before / now,
                "speed_over_peer": theirs[0] / now if theirs else None,
            }


def cold_set_ups(release: Path) -> Iterator[dict[str, object]]:
    """Time a new process with an empty cache, up to the end of its first batch."""
    for point in ("ptas,bitflip,31,0.05", "ptas,bitflip,51,0.03"):
        totals = {ROOT / "src": 0.0, release: 0.0}
        for source in (ROOT / "src", release, release, ROOT / "src"):
            start = time.perf_counter()
            with server(source) as process:
                ask(process, point, 0)
                totals[source] += (time.perf_counter() - start) / 2
        now, before = totals.values()
        yield {"point": point, "seconds": now, "release_seconds": before, "over_release": now / before}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit")
    parser.add_argument("--points", nargs="+", default=POINTS, metavar="DECODER,NOISE,D,P")
    parser.add_argument("--seconds", type=float, default=3, help="for each decoder and point (default: 3)")
    parser.add_argument("--turns", type=int, default=6, help="each of at least one batch (default: 6)")
    parser.add_argument("--cold", action="store_true", help="time a first run's set-up instead")
    args = parser.parse_args()

    from harness import save, use_one_core

    use_one_core()
    archive = subprocess.check_output(["git", "archive", "--end-of-options", args.commit, "src"], cwd=ROOT)
    with tempfile.TemporaryDirectory() as folder, tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
        if args.cold:
            save("beside-release-cold", cold_set_ups(Path(folder, "src")))
        else:
            save("beside-release", speeds(Path(folder, "src"), args.points, args.seconds, args.turns))


if __name__ == "__main__":
    serve() if sys.argv[1:] == ["--serve"] else main()
