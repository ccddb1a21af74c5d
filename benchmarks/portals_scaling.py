"""The part of ``portals.py`` that draws the theorem: work against distance, and the largest runs."""

import concurrent.futures
import math
import multiprocessing
import re
import resource
import time
import warnings
from collections.abc import Callable
from typing import NamedTuple
from unittest import mock

import numpy as np
from harness import use_one_core
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from colour_ptas import Decoder, code_capacity_circuit
from colour_ptas.ladder.structure import Structure
from colour_ptas.methods.dp.plan import TooWide
from colour_ptas.model import Model, parities
from colour_ptas.model.error_lines import circuit_dem
from colour_ptas.runtime import disk_cache

P, SHOTS = 0.05, 64
DISTANCES = (11, 15, 21, 25, 31, 35, 41, 51, 63, 81, 101, 125, 151)
FITTED_FROM = 51


class Setting(NamedTuple):
    """With no portals it is the exact DP."""

    noise: str
    portals: int
    offsets: int
    distance: int


CURVES = [[Setting("bitflip", portals, 1, d) for d in DISTANCES] for portals in (0, 1, 2)]
OTHERS = [[Setting("depolarising", 1, 1, d) for d in (25, 35, 41)], [Setting("bitflip", 1, 16, 63)]]


def _seconds_a_shot(decode: Callable[[], object]) -> float:
    start, calls = time.perf_counter(), 0
    while time.perf_counter() - start < 0.3:
        decode()
        calls += 1
    return (time.perf_counter() - start) / (calls * SHOTS)


def measure(setting: Setting) -> dict[str, object] | None:
    """Return one row, or None if the setting is refused. No plan comes from the cache."""
    use_one_core()
    warnings.simplefilter("ignore")
    circuit = code_capacity_circuit(setting.distance, P, noise=setting.noise)
    shots, model = (
        circuit.compile_detector_sampler(seed=0).sample(SHOTS),
        Model.from_dem(circuit_dem(circuit)),
    )
    read, start = disk_cache.read, time.perf_counter()
    with mock.patch.object(
        disk_cache, "read", lambda kind, key: None if kind == "plans" else read(kind, key)
    ):
        try:
            if setting.portals:
                scheme = Decoder.from_stim_circuit(circuit, portals=setting.portals, offsets=setting.offsets)
            elif isinstance(dp := Structure(model).dp, TooWide):
                raise dp
        except ValueError as refusal:
            print(*setting, f"refused in {time.perf_counter() - start:.1f} s: {refusal}", flush=True)
            return None
    planning = time.perf_counter() - start
    if setting.portals:
        text = scheme.describe()
        additions = float(re.findall(r"2\^([\d.]+) additions", text)[0])
        factor = float(next(iter(re.findall(r"at most ([\d.]+) times", text)), 1))
        start, errors = time.perf_counter(), scheme.solve_batch(shots).errors
        if (seconds := (time.perf_counter() - start) / SHOTS) < 0.1:
            seconds = _seconds_a_shot(lambda: scheme.decode_batch(shots))
    else:
        additions, factor, errors = math.log2(dp.plan.additions), 1, dp.solve(shots)
        seconds = _seconds_a_shot(lambda: dp.solve(shots))
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    best, weight = Decoder.from_stim_circuit(circuit).solve_batch(shots), errors @ model.weights
    if not np.array_equal(parities(model.checks, errors), shots):
        raise AssertionError(f"{setting} gave the wrong syndrome.")
    if (weight < best.lower_bound - 1e-6).any() or (weight > factor * best.weight + 1e-6).any():
        raise AssertionError(f"{setting} broke a bound.")
    return setting._asdict() | {
        "planning_s": f"{planning:.1f}",
        "log2_additions": f"{additions:.1f}",
        "s_a_shot": f"{seconds:.3g}",
        "peak_mb": peak // 10**6,
        "over_ptas": f"{weight.sum() / best.weight.sum():.3f}",
        "over_its_bound": f"{weight.sum() / best.lower_bound.sum():.3f}",
        "factor": factor,
    }


def measure_all() -> list[dict[str, object]]:
    """Each row has a process of its own, for its memory. A curve ends where it is first refused."""
    rows, context = [], multiprocessing.get_context("spawn")
    for settings in CURVES + OTHERS:
        for setting in settings:
            with concurrent.futures.ProcessPoolExecutor(1, context) as pool:
                if (row := pool.submit(measure, setting).result()) is None:
                    break
            rows.append(row)
            print(*(f"{name}={value}" for name, value in row.items()), flush=True)
    return rows


def plot(rows: list[dict[str, str]]) -> Figure:
    figure = Figure(figsize=(12, 4.4), layout="constrained")
    additions, seconds, weight = figure.subplots(1, 3, sharex=True)
    for portals in range(3):
        key = ("bitflip", str(portals), "1")
        own = [row for row in rows if (row["noise"], row["portals"], row["offsets"]) == key]
        column = {name: np.array([float(row[name]) for row in own]) for name in own[0] if name != "noise"}
        d, name = column["distance"], f"M = {portals}" if portals else "exact DP"
        style = {"color": ("black", "C0", "C1")[portals], "marker": "^os"[portals]}
        for ax, values in (additions, 2 ** column["log2_additions"]), (seconds, column["s_a_shot"]):
            ax.loglog(d, values, label=name, **style)
            if portals == 1:
                large = d >= FITTED_FROM
                (power, height), spread = np.polyfit(np.log(d[large]), np.log(values[large]), 1, cov=True)
                label = f"d to the power {power:.1f} ± {math.sqrt(spread[0, 0]):.1f}"
                ax.loglog(d[large], np.exp(height) * d[large] ** power, "--", color="C3", label=label)
                print(f"M = 1 from d = {FITTED_FROM}: {label}")
        weight.plot(d, column["over_ptas"], label=name, **style)
    labels = "additions a shot", f"seconds a shot, in a batch of {SHOTS}", "weight / that of ptas"
    for ax, label in zip(figure.axes, labels, strict=True):
        ax.set(xlabel="distance", ylabel=label)
        ax.set_xticks(ticks := (11, 21, 35, 63, 101, 151), map(str, ticks))
        ax.xaxis.set_minor_formatter(NullFormatter())
        ax.grid(alpha=0.3)
        ax.legend(frameon=False)
    figure.suptitle(f"The paper's scheme at its first offset, under bit flips at p = {P}")
    return figure
