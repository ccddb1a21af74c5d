"""What a picture shows is read back from its shapes, and compared with the shot."""

import io
from collections import Counter

import numpy as np
import pytest
import stim
from matplotlib.collections import EllipseCollection, PolyCollection
from matplotlib.colors import to_hex

import colour_ptas
from colour_ptas.tools.drawing.lattice import CHOSEN_COLOUR, ERROR_COLOUR, FORBIDDEN_COLOUR


def shot(distance, p, *, noise="bitflip", seed=1, **options):
    dem = colour_ptas.code_capacity_circuit(distance, p, noise=noise).detector_error_model()
    errors = np.random.default_rng(seed).random((1, dem.num_errors)) < (p if noise == "bitflip" else p / 3)
    events, flips, _ = dem.compile_sampler().sample(1, recorded_errors_to_replay=errors)
    return colour_ptas.Decoder.from_detector_error_model(dem, **options), events[0], errors[0], flips[0]


def points(array):
    return [tuple(point) for point in np.round(array, 5).reshape(-1, 2).tolist()]


def triangles(ax, colour):
    layers = [c for c in ax.collections if isinstance(c, PolyCollection)]
    (layer,) = (c for c in layers if to_hex(c.get_facecolor()[0]) == colour)
    return np.array([path.vertices[:3] for path in layer.get_paths()]).reshape(-1, 3, 2)


def checks_and_defects(ax):
    discs = [c for c in ax.collections if isinstance(c, EllipseCollection)]
    return set(points(discs[0].get_offsets())), set(points(discs[-1].get_offsets()))


def caption(figure):
    return figure.legends[0].get_title().get_text()


@pytest.mark.parametrize("noise, sectors", [("bitflip", 1), ("depolarising", 2)])
def test_the_drawn_faces_produce_the_drawn_defects(noise, sectors):
    decoder, events, errors, _ = shot(7, 0.2, noise=noise)
    figure = colour_ptas.draw(decoder, events, true_errors=errors)
    assert len(figure.axes) == sectors
    assert sum(len(checks_and_defects(ax)[1]) for ax in figure.axes) == events.sum()
    for ax in figure.axes:
        checks, defects = checks_and_defects(ax)
        marks = triangles(ax, ERROR_COLOUR)
        true_faces = (marks - 0.6 * marks.mean(axis=1, keepdims=True)) / 0.4
        for faces in (triangles(ax, CHOSEN_COLOUR), true_faces):
            assert {node for node, count in Counter(points(faces)).items() if count % 2} & checks == defects


def test_the_caption_gives_the_weight_and_the_verdict():
    verdicts = set()
    for seed in range(8):
        decoder, events, errors, flips = shot(3, 0.3, seed=seed)
        text = caption(colour_ptas.draw(decoder, events, true_errors=errors))
        failed = bool((decoder.decode(events) != flips).any())
        assert ("logical error" in text) == failed
        assert f"weight {decoder.solve(events).weight:.2f}, which is the minimum" in text
        assert f"true error has weight {errors.sum() * np.log(7 / 3):.2f}" in text
        verdicts.add(failed)
    assert verdicts == {False, True}


def test_the_default_offset_forbids_no_chosen_face():
    decoder, events, _, _ = shot(13, 0.1)
    (ax,) = colour_ptas.draw(decoder, events, portals=1).axes
    chosen, forbidden = (
        set(points(triangles(ax, c).mean(axis=1))) for c in (CHOSEN_COLOUR, FORBIDDEN_COLOUR)
    )
    assert chosen and not chosen & forbidden
    assert "M = 1 at offset (-3, -7)" in caption(
        colour_ptas.draw(decoder, events, portals=1, offset=(-3, -7))
    )


@pytest.mark.parametrize("noise", ["bitflip", "depolarising"])
def test_the_title_stays_text_and_everything_fits(noise):
    decoder, events, errors, _ = shot(3, 0.1, noise=noise)
    title = r"$5 \frac{ $x^ " + "and on " * 30
    figure = colour_ptas.draw(decoder, events, true_errors=errors, portals=1, title=title)
    figure.savefig(io.BytesIO(), format="png")
    assert figure.get_suptitle().split() == title.split()
    for artist in (*figure.legends, *figure.texts, *(ax.title for ax in figure.axes)):
        assert all(figure.bbox.contains(*corner) for corner in artist.get_window_extent().corners())


def test_bad_arguments():
    decoder, events, errors, _ = shot(5, 0.2)
    for syndrome, options, message in [
        (events[1:], {}, r"shape \(9,\)"),
        (events * 2, {}, "only 0s and 1s"),
        (events, {"true_errors": errors[1:]}, r"shape \(19,\)"),
        (~events, {"true_errors": errors}, "do not produce this syndrome"),
        (events, {"portals": 3}, "power of two"),
        (events, {"offset": (-1, -1)}, "needs portals"),
    ]:
        with pytest.raises(ValueError, match=message):
            colour_ptas.draw(decoder, syndrome, **options)
    pair = colour_ptas.Decoder.from_detector_error_model(stim.DetectorErrorModel("error(0.1) D0 D1"))
    with pytest.raises(ValueError, match="no lattice"):
        colour_ptas.draw(pair, [0, 0])


def test_pyplot_does_not_hold_the_figure():
    decoder, events, _, _ = shot(3, 0.1)
    assert colour_ptas.draw(decoder, events).canvas.manager is None
