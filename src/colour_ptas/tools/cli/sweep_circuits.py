"""Read the files of ``--circuits`` into points."""

import contextlib
import json
import math
import pathlib
from collections.abc import Iterable, Sequence
from typing import Any

import sinter
import stim

from colour_ptas.tools.cli.files import error_model, input_name, parse, read_stim_text
from colour_ptas.tools.points.grid import AnyPoint, FilePoint, sinter_model


def file_points(decoders: Sequence[str], paths: Sequence[str]) -> list[FilePoint]:
    """Check every file, all sizes before any model is built, and return the points without repeats."""
    files: dict[str, tuple[str, dict[str, Any], str]] = {}
    for path in dict.fromkeys(paths):
        circuit = parse(stim.Circuit, read_stim_text(path), path)
        if not circuit.num_observables:
            raise ValueError(
                f"{input_name(path)}: The circuit has no OBSERVABLE_INCLUDE, so no shot could fail."
            )
        # The strong id hashes a circuit as stim prints it, to six digits, so that is the one to sample.
        metadata, text = _metadata(path), str(circuit)
        first, _, known = files.setdefault(json.dumps(metadata, sort_keys=True), (path, metadata, text))
        if known != text:
            raise ValueError(
                f"{first} and {path} are different circuits, but their names give the same metadata, "
                "so a report would add them together. Add a term such as ,kind=a to one name."
            )
    for path, _, text in files.values():
        error_model(stim.Circuit(text), path, sinter_model)
    return [
        FilePoint(decoder, input_name(path), metadata, text)
        for path, metadata, text in files.values()
        for decoder in dict.fromkeys(decoders)
    ]


def named_as_stored(points: Sequence[AnyPoint], rows: Iterable[Any]) -> list[AnyPoint]:
    """Let a run resume rows that took a name such as ``=1+1.stim`` for terms, as sinter does."""
    stored = {json.dumps(row.json_metadata, sort_keys=True) for row in rows}

    def as_stored(point: AnyPoint) -> AnyPoint:
        if isinstance(point, FilePoint):
            with contextlib.suppress(ValueError):
                terms = sinter.comma_separated_key_values(point.name)
                if json.dumps(terms, sort_keys=True) in stored:
                    return point._replace(metadata=terms)
        return point

    return list(map(as_stored, points))


def _metadata(path: str) -> dict[str, Any]:
    """What sinter's ``--metadata_func auto`` gives, or else what sinter gives without that flag."""
    try:
        metadata: dict[str, Any] = sinter.comma_separated_key_values(path)
    except ValueError:
        return {"path": path}
    name = pathlib.Path(path)
    # sinter would accept an empty key, drop a repeated one, and read p=0.05 with no extension as p=0.
    is_misread = len(metadata) <= name.stem.count(",") or name.suffix[1:2].isdigit()
    if is_misread or not all(key.strip() for key in metadata):
        return {"path": path}
    for key, value in metadata.items():
        # NaN differs from itself, so sinter could not add up the rows.
        if isinstance(value, float) and math.isnan(value):
            raise ValueError(f"{path}: The name gives {key} the value NaN. Rename the file.")
    return metadata
