"""Our decoders and the baselines, by their names in sinter."""

import dataclasses

import sinter

from colour_ptas.ladder.options import NAMED_OPTIONS
from colour_ptas.plugin import PtasDecoder, _Audit
from colour_ptas.tools.baselines.sinter import ConcatMwpmDecoder, RestrictionDecoder


def sinter_decoders() -> dict[str, sinter.Decoder | sinter.Sampler]:
    """Return our decoders by name, for ``--custom_decoders_module_function colour_ptas:sinter_decoders``.

    >>> "ptas" in sinter_decoders()
    True
    """
    return {
        **{name: PtasDecoder(**dataclasses.asdict(options)) for name, options in NAMED_OPTIONS.items()},
        "ptas-audit": _Audit(),
        "restriction": RestrictionDecoder(),
        "concat-mwpm": ConcatMwpmDecoder(),
    }
