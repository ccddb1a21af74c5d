"""A comparison on the same shots, as text."""

import dataclasses
import math
from collections.abc import Iterator, Mapping, Sequence

from colour_ptas.runtime.wording import printable
from colour_ptas.tools.comparisons import Comparison
from colour_ptas.tools.reports.rates import circuit_label
from colour_ptas.tools.reports.table import aligned, time_text, wrapped
from colour_ptas.tools.results.records import CompareRecord

KEY = """\
only it, only ref: the shots that just this decoder fails, and just the reference. p: McNemar's exact test.
ratio: its failures over the reference's, with a 95% interval. us: microseconds a shot, for decoding alone.
over optimum: its expected failures over the best possible decoder's, +- one standard error."""


def stored_text(records: Sequence[CompareRecord]) -> str:
    tables = [comparison_text(circuit_label(record), *record.results()) for record in records]
    return "\n\n".join([*tables, KEY]) if tables else ""


def stored_lines(records: Sequence[CompareRecord]) -> Iterator[dict[str, object]]:
    for record in records:
        for decoder, found in record.results()[0].items():
            cells = dataclasses.asdict(found)
            cells["ratio_low"], cells["ratio_high"] = cells.pop("ratio_interval")
            yield {"circuit": circuit_label(record), "reference": record.decoder, "decoder": decoder} | cells


def comparison_text(circuit: str, found: Mapping[str, Comparison], notes: Sequence[str]) -> str:
    """The reference is first. The notes go under the table."""
    reference = next(iter(found.values()))
    columns = {
        "decoder": list(map(printable, found)),
        "shots": [f"{each.shots:,}" for each in found.values()],
        "discards": [f"{each.discards:,}" for each in found.values()],
        "failures": [f"{each.failures:,}" for each in found.values()],
        "us": [time_text(each.seconds / each.shots) for each in found.values()],
    }
    if not any(each.discards for each in found.values()):
        del columns["discards"]
    others = list(found.values())[1:]
    columns["only it"] = ["-", *(f"{each.only_it_fails:,}" for each in others)]
    columns["only ref"] = ["-", *(f"{each.only_reference_fails:,}" for each in others)]
    columns["p"] = ["-", *(f"{each.p_value:.2g}" if each.p_value > 1e-300 else "<1e-300" for each in others)]
    columns["ratio"] = [
        "-",
        *("{} ({} to {})".format(*map(_ratio, (each.ratio, *each.ratio_interval))) for each in others),
    ]
    if reference.is_exact is not None:
        columns[f"over optimum ({'exact' if reference.is_exact else 'estimated'})"] = list(
            map(_over_optimum, found.values())
        )
    table = aligned([list(columns), *zip(*columns.values(), strict=True)])
    return "\n\n".join([printable(circuit), table, *map(wrapped, notes)])


def _ratio(value: float) -> str:
    return "none" if math.isnan(value) else f"{value:.3f}" if value < 100 else f"{value:.3g}"


def _over_optimum(found: Comparison) -> str:
    ratio, error = found.over_optimum, found.over_optimum_error
    if ratio is None or error is None or not math.isfinite(ratio + error):
        return "none"
    return f"{ratio:.4f} +- {error:.4f}" if ratio < 100 else f"{ratio:.3g} +- {error:.1g}"
