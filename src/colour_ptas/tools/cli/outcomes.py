"""Write the batches of a run to its file as they come, and say how it went."""

import argparse
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import sinter

from colour_ptas.tools.cli.messages import say
from colour_ptas.tools.sweeps.grid import AnyPoint, Point
from colour_ptas.tools.sweeps.ledger import Ledger
from colour_ptas.tools.sweeps.progress import Progress
from colour_ptas.tools.sweeps.refusals import early_refusal
from colour_ptas.tools.sweeps.sampling import Setback

_NONE_FINISHED = "No point of the sweep could be finished."


def skip_refused(points: Sequence[AnyPoint], *, rare: bool) -> tuple[list[AnyPoint], list[Setback]]:
    """Return the points that are worth building, and why the others are not."""
    kept, setbacks = [], []
    for point in points:
        if isinstance(point, Point) and (reason := early_refusal(point, rare=rare)):
            setbacks.append(Setback(reason, refused=True))
            say(f"Skipped {point}: {reason}")
        else:
            kept.append(point)
    if not kept:
        raise ValueError(_NONE_FINISHED)
    return kept, setbacks


def record(
    outcomes: Iterable[tuple[str, Any] | None],
    points: Mapping[str, AnyPoint],
    ledger: Ledger,
    progress: Progress,
) -> list[Setback]:
    """Return why points were given up. ``points`` has each unfinished one under its key in the ledger."""
    setbacks: dict[str, Setback] = {}
    for outcome in outcomes:
        if outcome:
            key, result = outcome
            if isinstance(result, sinter.AnonTaskStats):
                result = sinter.TaskStats(key, points[key].decoder, points[key].metadata, **vars(result))
            if not isinstance(result, Setback):
                ledger.add(result)
                progress.update(key, ledger.stats[key])
            elif key not in setbacks:
                setbacks[key] = result
                progress.give_up(key)
                say(f"{'Skipped' if result.refused else 'error: Gave up'} {points[key]}: {result.reason}")
        progress.show()
    return list(setbacks.values())


def conclude(args: argparse.Namespace, points: int, setbacks: list[Setback]) -> int:
    """Return the exit status."""
    if len(setbacks) == points:
        raise ValueError(_NONE_FINISHED)
    if not args.quiet or setbacks:
        say(f"{points - len(setbacks)} of {points} points are complete in {args.out}.")
    return int(not all(setback.refused for setback in setbacks))
