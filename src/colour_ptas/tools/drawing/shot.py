"""A picture of one shot and its correction."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray

from colour_ptas.decoder import Decoder, model_of
from colour_ptas.model import Model, parities
from colour_ptas.model.lattice import Lattice, recognise
from colour_ptas.runtime.wording import counted
from colour_ptas.scheme.tree import Point, RhombusTree, first_offsets, triangle_box
from colour_ptas.tools.drawing import lattice as layers

# The picture shows the first of so many offsets that forbids none of the chosen faces.
OFFSETS_SEARCHED = 256
TITLE_CHARACTERS_PER_INCH = 9


def draw(
    decoder: Decoder,
    syndrome: ArrayLike,
    *,
    true_errors: ArrayLike | None = None,
    portals: int | None = None,
    offset: tuple[int, int] | None = None,
    title: str | None = None,
) -> Figure:
    """Decode one shot, and draw its defects and the chosen faces on the dual lattice.

    Under depolarising noise the two sectors stand side by side, and a Y error is a face in both.

    Args:
        decoder: A decoder whose model is a triangular 6.6.6 code.
        syndrome: 0s and 1s, shape ``(decoder.num_detectors,)``.
        true_errors: The errors that happened: 0s and 1s, shape ``(decoder.num_errors,)``, as
            ``dem.compile_sampler().sample(..., return_errors=True)`` gives for each shot.
        portals: Lay the paper's rhombus tree over the lattice, with its portals at this M. It does not
            change the correction; for that, give ``portals`` to the decoder too.
        offset: The tree's offset: two integers from -L to -1. The default is the first of the scheme's
            first 256 offsets that forbids none of the chosen faces, or else the very first.
        title: Plain text to put above the picture.

    Returns:
        A figure that pyplot does not manage. Save it with ``figure.savefig(path)``.

    Raises:
        ValueError: If the model is no 6.6.6 triangle, or the true errors do not produce the syndrome.

    >>> import colour_ptas
    >>> decoder = colour_ptas.Decoder.from_stim_circuit(colour_ptas.code_capacity_circuit(5, 0.05))
    >>> figure = colour_ptas.draw(decoder, [1, 0, 0, 1, 0, 0, 0, 0, 0], title="Two defects")
    >>> figure.get_suptitle()
    'Two defects'
    """
    model = model_of(decoder)
    lattice = find_lattice(model)
    if offset is not None and portals is None:
        raise ValueError("offset places the rhombus tree, so it needs portals too.")
    events = _bits("syndrome", syndrome, decoder.num_detectors, "detector")
    true = None if true_errors is None else _true_mechanisms(model, true_errors, events)
    solutions = decoder.solve_batch(events[None])
    notes = [_weight_note(solutions.weight[0], solutions.lower_bound[0])]
    if true is not None:
        flips = parities(model.flips, true[None])[0] ^ model.default_flips
        notes.append(_true_error_note(model.weights[true].sum(), flips, solutions.observables[0]))
    correction = mechanisms_of(model, solutions.errors[0])
    return draw_correction(
        model, lattice, events ^ model.default_syndrome, correction, true, notes, title, portals, offset
    )


def draw_correction(
    model: Model,
    lattice: Lattice,
    syndrome: NDArray[np.bool_],
    correction: NDArray[np.bool_],
    true: NDArray[np.bool_] | None,
    notes: list[str],
    title: str | None,
    portals: int | None = None,
    offset: Point | None = None,
) -> Figure:
    """As `draw`, but from given mechanisms and the syndrome of those, and with ``notes`` below."""
    code, notes = lattice.triangle, notes.copy()
    chosen, defects = _faces(lattice, correction), lattice.defects(syndrome[None])[0]
    if portals is not None:
        offset = _tree_offset(lattice, chosen, portals) if offset is None else offset
    if len(defects) > 1:
        notes.append("An error that flips both sectors, such as Y, is the same face in each.")
    if model.default_lines.any():
        notes.append("Errors with p > 1/2 are assumed; only what differs from them is drawn.")
    if portals is not None and offset is not None:
        notes.append(f"Rhombus tree with M = {portals} at offset ({offset[0]}, {offset[1]}).")

    figure = _blank_figure(code.distance, len(defects), title, len(notes) + 1 + (portals is not None))
    for sector, ax in enumerate(figure.axes):
        legend = layers.draw_lattice(ax, code)
        legend += layers.draw_defects(ax, code, defects[sector])
        legend += layers.draw_chosen_faces(ax, code, chosen[sector])
        if true is not None:
            legend += layers.draw_true_faces(ax, code, _faces(lattice, true)[sector])
        if portals is not None and offset is not None:
            legend += layers.draw_tree(ax, code, portals, offset)
            layers.frame(ax)
        counts = f"{counted(defects[sector].sum(), 'defect')}, {counted(chosen[sector].sum(), 'chosen face')}"
        ax.set_title(f"{_sector_name(lattice, sector)}: {counts}", fontsize="medium")
    key = figure.legend(handles=legend, loc="lower center", ncols=4, frameon=False, title="\n".join(notes))
    key.get_title().set_multialignment("center")
    return figure


def _blank_figure(distance: int, panels: int, title: str | None, lines_below: int) -> Figure:
    """Margins are set in inches, since automatic layout cuts off the titles of equal-aspect axes."""
    panel = float(np.clip(3.5 + 0.13 * distance, 5, 16))
    width = max(7.5, 0.92 * panel * panels)  # The legend is 7.5 inches wide.
    # Matplotlib's own wrapping measures text as mathtext.
    columns = int(TITLE_CHARACTERS_PER_INCH * width)
    heading = [line for part in (title or "").splitlines() for line in textwrap.wrap(part, columns)]
    above, below = 0.45 + 0.22 * len(heading), 0.25 + 0.19 * lines_below
    height = above + panel + below
    figure = Figure(figsize=(width, height))
    figure.set_layout_engine("none")
    margins = {"left": 0.01, "right": 0.99, "bottom": below / height, "top": 1 - above / height}
    figure.subplots(1, panels, gridspec_kw={**margins, "wspace": 0.08})
    if heading:
        figure.suptitle("\n".join(heading), y=1 - 0.1 / height, weight="bold", parse_math=False, usetex=False)
    return figure


def find_lattice(model: Model) -> Lattice:
    lattice = recognise(model)
    if lattice is None:
        raise ValueError(
            "There is no lattice to draw on: the model is not a whole triangular 6.6.6 code "
            "with noise on every data qubit, perfect measurements and no other detectors."
        )
    return lattice


def _bits(name: str, values: ArrayLike, length: int, each: str) -> NDArray[np.bool_]:
    array = np.asarray(values)
    if array.shape != (length,) or array.dtype.kind not in "biu":
        raise ValueError(
            f"{name} must hold one bit for each {each}, shape ({length},), not {array.dtype} {array.shape}."
        )
    if ((array < 0) | (array > 1)).any():
        raise ValueError(f"{name} must hold only 0s and 1s.")
    return array.astype(bool)


def _true_mechanisms(model: Model, true_errors: ArrayLike, events: NDArray[np.bool_]) -> NDArray[np.bool_]:
    true = mechanisms_of(model, _bits("true_errors", true_errors, len(model.default_lines), "error"))
    if (parities(model.checks, true[None])[0] != events ^ model.default_syndrome).any():
        raise ValueError("true_errors do not produce this syndrome. Take both from the same shot.")
    return true


def mechanisms_of(model: Model, lines: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the mechanisms that these error lines move out of their likelier state."""
    return _odd(model.mechanism_of_line[lines ^ model.default_lines], model.num_mechanisms)


def _faces(lattice: Lattice, mechanisms: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Return the faces that these mechanisms flip, shape ``(sectors, faces)``."""
    return np.array([_odd(faces, len(lattice.triangle.faces)) for faces in lattice.coupling[mechanisms].T])


def _odd(indices: NDArray[np.int64], length: int) -> NDArray[np.bool_]:
    """Say which indices appear an odd number of times; -1 stands for none."""
    return np.bincount(indices[indices >= 0], minlength=length) % 2 == 1


def _tree_offset(lattice: Lattice, chosen: NDArray[np.bool_], portals: int) -> Point:
    box, faces = triangle_box(lattice.triangle), lattice.triangle.faces[chosen.any(axis=0)]
    offsets = list(first_offsets(box.side, OFFSETS_SEARCHED))
    return next((o for o in offsets if RhombusTree(box, portals, o).is_portal_respecting(faces)), offsets[0])


def _weight_note(weight: float, lower_bound: float) -> str:
    if lower_bound >= weight:
        return f"The correction has weight {weight:.2f}, which is the minimum."
    shown_bound = np.floor(100 * lower_bound) / 100  # rounding must not raise a bound
    return f"The correction has weight {weight:.2f}; the minimum is at least {shown_bound:.2f}."


def _true_error_note(weight: float, flips: NDArray[np.bool_], predicted: NDArray) -> str:
    verdict = "the prediction is right" if (flips == predicted).all() else "this is a logical error"
    return f"The true error has weight {weight:.2f}" + (f"; {verdict}." if len(flips) else ".")


def _sector_name(lattice: Lattice, sector: int) -> str:
    """A model does not say which sector is X and which is Z, so they go by their detectors."""
    if len(lattice.sectors) == 1:
        return f"Distance {lattice.triangle.distance}"
    detectors = np.sort(lattice.sectors[sector].detectors)
    if detectors[-1] - detectors[0] + 1 == len(detectors):
        return f"D{detectors[0]} to D{detectors[-1]}"
    return f"D{detectors[0]}, D{detectors[1]}, ..."
