"""The caveats of stored results, which a report must repeat since the run's warnings are gone."""

from collections.abc import Iterable

from colour_ptas.circuits import PHENOMENOLOGICAL, code_capacity_circuit
from colour_ptas.tools.decoders.caveats import decoder_caveats, sampling_caveat
from colour_ptas.tools.reports.rates import Row, point_of, terms_of
from colour_ptas.tools.results.records import EstimateRecord


def report_notes(rows: Iterable[Row]) -> list[str]:
    """A file holds no circuits, so the smallest of ours with a row's noise stands in for its own."""
    places: dict[str, dict[str, None]] = {}
    for row in rows:
        device = {key: value for key, value in terms_of(row).items() if key in ("bias", "erasure")}
        if not device:
            continue
        point = point_of(row)
        try:
            noise = "bitflip" if point.noise == PHENOMENOLOGICAL else point.noise
            circuit = code_capacity_circuit(3, point.p, noise=noise, **device)
        except ValueError:  # The terms are a user's own.
            continue
        caveats = list(decoder_caveats(row.decoder, circuit, None))
        if isinstance(row, EstimateRecord) and (caveat := sampling_caveat(circuit)):
            caveats.append(caveat)
        for caveat in caveats:
            places.setdefault(caveat, {})[" and ".join(f"{key}={value}" for key, value in device.items())] = (
                None
            )
    return [f"Note on {', '.join(terms)}: {caveat}" for caveat, terms in places.items()]
