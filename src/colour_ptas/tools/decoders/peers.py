"""Other people's decoders, under their own sinter names and with their authors' settings.

A peer is imported only when it is to be used, since a wheel built for another CPU kills the process.
"""

import importlib
import importlib.util
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import sinter
import stim
from numpy.typing import NDArray

from colour_ptas.model.shots import pack, unpack

MAX_ITERATIONS = 30  # ldpc's default is one for each error mechanism

# Python's own errors are left to the real import, which can report them.
_TRIAL_IMPORT = """
import contextlib, importlib, sys
sys.path[:] = sys.argv[2:]
with contextlib.suppress(Exception):
    importlib.import_module(sys.argv[1])
"""


class BpLsd(sinter.Decoder):
    """BP-LSD from the ldpc package, with the settings of ldpc's own adapter but for the iterations.

    That adapter builds its decoder again in each call, which would count as decoding time.
    """

    def compile_decoder_for_dem(self, *, dem: stim.DetectorErrorModel) -> sinter.CompiledDecoder:
        return _CompiledBpLsd(dem)


class _CompiledBpLsd(sinter.CompiledDecoder):
    def __init__(self, dem: stim.DetectorErrorModel) -> None:
        from ldpc import BpLsdDecoder
        from ldpc.ckt_noise.dem_matrices import detector_error_model_to_check_matrices

        self._matrices = detector_error_model_to_check_matrices(dem, allow_undecomposed_hyperedges=True)
        self._decoder = BpLsdDecoder(
            self._matrices.check_matrix,
            error_channel=list(self._matrices.priors),
            max_iter=MAX_ITERATIONS,
            bp_method="ms",
            ms_scaling_factor=0.625,
            schedule="parallel",
            lsd_order=0,
        )

    def decode_shots_bit_packed(
        self, *, bit_packed_detection_event_data: NDArray[np.uint8]
    ) -> NDArray[np.uint8]:
        checks, observables = self._matrices.check_matrix, self._matrices.observables_matrix
        shots = unpack(bit_packed_detection_event_data, checks.shape[0]).astype(np.uint8)
        flips = np.zeros((len(shots), observables.shape[0]), dtype=bool)
        for index, shot in enumerate(shots):
            flips[index] = observables @ self._decoder.decode(shot) % 2
        return pack(flips)


class _Peer(NamedTuple):
    module: str
    prefix: str  # of all its sinter names
    decoders: Callable[[Any], dict[str, sinter.Decoder]]
    suffixes: tuple[str, ...] = ("",)  # of the names that we know without importing it
    extra: str = "peers"  # that installs it
    needs: str = ""  # a sentence on what the extra alone does not ensure

    @property
    def names(self) -> list[str]:
        return [self.prefix + suffix for suffix in self.suffixes]

    @property
    def is_installed(self) -> bool:
        return importlib.util.find_spec(self.module.partition(".")[0]) is not None

    def load(self) -> dict[str, sinter.Decoder]:
        if self.is_installed and self.module not in sys.modules:
            _check_import_survives(self.module)
        offered = self.decoders(importlib.import_module(self.module))
        return {name: decoder for name, decoder in offered.items() if name.startswith(self.prefix)}


_TESSERACT_PLATFORMS = " The extra has Tesseract only on x86-64 Linux and Apple silicon."
_TESSERACT_PRESETS = [
    f"-{beam}-beam{sparsify}"
    for beam in ("short", "long")
    for sparsify in ("", "-sparsify-color-code-like", "-sparsify-surface-code-like")
]
_MWPF_PLATFORMS = " On Arm Linux the extra leaves it out: install Rust, and run pip install mwpf."

# A name belongs to the first peer whose prefix it has.
_PEERS = (
    _Peer("chromobius", "chromobius", lambda module: module.sinter_decoders()),
    _Peer(
        "multi_pass_sinter_decoders",
        "tesseract-long-beam-multipass",
        lambda module: module.get_sinter_decoders(),
        ("-2pass",),
        needs=_TESSERACT_PLATFORMS
        + " It needs Python 3.12 or later, and a tesseract-decoder from October 2026 or later.",
    ),
    _Peer(
        "tesseract_decoder",
        "tesseract",
        lambda module: module.make_tesseract_sinter_decoders_dict(),
        ("", *_TESSERACT_PRESETS),
        needs=_TESSERACT_PLATFORMS,
    ),
    _Peer("mwpf", "mw_parity_factor", lambda _: sinter.BUILT_IN_DECODERS, needs=_MWPF_PLATFORMS),
    _Peer("mwpf", "hypergraph_union_find", lambda _: sinter.BUILT_IN_DECODERS, needs=_MWPF_PLATFORMS),
    _Peer(
        "stimbposd",
        "bposd",
        lambda module: module.sinter_decoders(),
        ("", "-serial", "-minsum", "-serial-minsum"),
    ),
    _Peer("ldpc", "bplsd", lambda _: {"bplsd": BpLsd()}),
    _Peer("relay_bp.stim", "relay-bp", lambda module: module.sinter_decoders(), extra="relay"),
)
PEER_NAMES = tuple(name for peer in _PEERS for name in peer.names)


def installed_peer_names() -> list[str]:
    """Return the known names of the peers that are installed, and import none."""
    return [name for peer in _PEERS if peer.is_installed for name in peer.names]


def peer_family(name: str) -> dict[str, sinter.Decoder]:
    """Return the decoders of the peer that a name points to, if any, and import no other peer."""
    for peer in _PEERS:
        if name.startswith(peer.prefix):
            try:
                return peer.load()
            except ModuleNotFoundError as error:
                raise ValueError(
                    f"The decoder {name!r} is not installed ({error}). Install the {peer.extra} extra: "
                    f"in a clone of colour-ptas, run pip install '.[{peer.extra}]'.{peer.needs}"
                ) from error
            except Exception as error:  # A broken installation can raise anything.
                raise ValueError(
                    f"The decoder {name!r} is installed, but {peer.module} cannot be loaded: {error}. "
                    "Install another version of it, or build it from source on this machine."
                ) from error
    return {}


def _check_import_survives(module: str) -> None:
    """Import the module in a process of its own, and raise an ImportError if that process dies."""
    command = [sys.executable, "-P", "-c", _TRIAL_IMPORT, module, *map(str, sys.path)]
    if status := subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode:
        cause = signal.strsignal(-status) if -status in signal.valid_signals() else f"exit status {status}"
        raise ImportError(f"importing it kills Python ({cause}), as when a wheel was built for another CPU")
