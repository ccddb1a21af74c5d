"""Search for light errors that strips decode wrongly, and check the estimated gap where the true one is 1.

It uses only public methods. To see an earlier release fail, run it with that release installed.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np
from harness import RESULTS, save

from colour_ptas.model.triangle import triangle

sys.path.append(str(RESULTS.parents[1] / "tests"))
from support.light_errors import Search, half_sides
from support.planar_codes import Noisy, hexagonal_rectangle, square_octagon_triangle

CODES = {
    **{f"6.6.6, d = {d}": (lambda d=d: triangle(d).check_matrix.toarray(), 1) for d in (51, 101, 151)},
    "6.6.6, d = 51, depolarising": (lambda: triangle(51).check_matrix.toarray(), 3),
    "4.8.8, d = 51": (lambda: square_octagon_triangle(26), 1),
    "6.6.6 rectangle": (lambda: hexagonal_rectangle(26, 26), 1),
}
# Each decoder's options, and the share of the distance below which it should never fail.
DECODERS = {"ptas-approx-ml": ({"maximum_likelihood": "approximate"}, 0.4), "ptas": ({}, 0.48)}
POPULATION = 64
Row = dict[str, object]


def search(args: argparse.Namespace) -> Iterator[Row]:
    for name in args.codes:
        checks, paulis = CODES[name][0](), CODES[name][1]
        for decoder in args.decoders:
            options, share = DECODERS[decoder]
            for background in (0, 0.01):
                seeker = Search(
                    checks, paulis=paulis, share=share, background=background, seed=args.seed, **options
                )
                found = seeker.run(args.generations, POPULATION)
                setting = {"d": seeker.distance, "background": background, "most_errors": seeker.most}
                yield {"code": name, "decoder": decoder, **setting, **found._asdict()}


def gaps(args: argparse.Namespace) -> Iterator[Row]:
    for name in (name for name in args.codes if "rectangle" not in name):  # Its sides have even lengths.
        checks, paulis = CODES[name][0](), CODES[name][1]
        noisy, errors = Noisy(checks, [[0.001]] * paulis), half_sides(checks, 512, args.seed)
        kinds = np.arange(len(errors))[:, None] // 2 % paulis == np.arange(paulis)
        errors = (kinds[:, :, None] & errors[:, None]).reshape(len(errors), -1)
        found = noisy.decoder().complementary_gap((noisy.checks @ errors.T).T % 2, exact=False) / np.log(999)
        yield {"code": name, "shots": len(errors), "least_gap": found.min(), "largest_gap": found.max()}


if __name__ == "__main__":
    sections = {"search": search, "gaps": gaps}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=sections, default=list(sections))
    parser.add_argument("--codes", nargs="+", choices=CODES, default=list(CODES))
    parser.add_argument("--decoders", nargs="+", choices=DECODERS, default=list(DECODERS))
    parser.add_argument("--generations", type=int, default=100, help=f"of {POPULATION} errors (default: 100)")
    parser.add_argument("--seed", type=int, default=0)
    args = parser.parse_args()
    for section in args.only:
        save(f"light-failures-{section}", sections[section](args))
