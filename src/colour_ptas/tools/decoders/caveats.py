"""Where a decoder, or stim's error model, leaves out part of the noise and does not say so."""

import re
import warnings
from collections.abc import Iterator

import stim

_THREE_DETECTORS = re.compile(r"^ *error.*(?: D\d+(?: L\d+)*){3}", re.MULTILINE)


def warn_of_caveats(name: str, circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None) -> None:
    for caveat in decoder_caveats(name, circuit, dem):
        warnings.warn(caveat, stacklevel=1)


def decoder_caveats(
    name: str, circuit: stim.Circuit | None, dem: stim.DetectorErrorModel | None
) -> Iterator[str]:
    """Say how the figures of the decoder with this sinter name could mislead, from what is at hand."""
    if name == "pymatching" and dem and _THREE_DETECTORS.search(str(dem)):
        yield (
            "pymatching ignores errors that flip three or more detectors, and this model has some that are "
            "not decomposed, so it will fail often. For matching on a colour code, use restriction, "
            "concat-mwpm or chromobius."
        )
    if (source := circuit or dem) and (reason := ignored_heralds(name, source)):
        yield reason
    if name == "ptas-ml" and circuit and (reason := approximation(circuit)):
        yield f"{reason} ptas-ml is optimal for that model, and not for the circuit."


def warn_of_sampled_model(source: stim.Circuit | stim.DetectorErrorModel) -> None:
    if caveat := sampling_caveat(source):
        warnings.warn(caveat, stacklevel=3)


def sampling_caveat(source: stim.Circuit | stim.DetectorErrorModel) -> str | None:
    """Say how errors that are drawn from a circuit's model, as rare failures are, differ from its own."""
    if isinstance(source, stim.Circuit) and (reason := approximation(source)):
        return f"{reason} Rare failures are drawn from that model, and not from the circuit."
    return None


def ignored_heralds(name: str, source: stim.Circuit | stim.DetectorErrorModel) -> str | None:
    """Say why a decoder cannot use the heralds of this circuit or model, or return None."""
    if name == "chromobius" and any(at[3:4] == [-1] for at in source.get_detector_coordinates().values()):
        what = "heralds, and any other detector whose fourth coordinate is -1"
    elif (
        name in ("pymatching", "fusion_blossom")
        and isinstance(source, stim.Circuit)
        and any(channel.startswith("HERALDED") for channel, _ in noise_channels(source))
    ):
        what = "heralds, since its edges have fixed weights"
    else:
        return None
    return f"{name} ignores {what}. It can therefore fail far more often than a decoder that uses them."


def approximation(circuit: stim.Circuit) -> str | None:
    """Say how stim's error model only approximates the circuit, or return None if the model is exact."""
    names = sorted({name for name, chances in set(noise_channels(circuit)) if not _is_exact(name, chances)})
    if not names:
        return None
    return (
        f"stim's error model only approximates the circuit: the cases of its {' and '.join(names)} exclude "
        "each other, and the model treats them as independent."
    )


def _is_exact(name: str, probabilities: tuple[float, ...]) -> bool:
    """stim refuses to model a channel that it would have to approximate, even one with no targets."""
    try:
        stim.Circuit(f"{name}({', '.join(map(repr, probabilities))})").detector_error_model()
    except ValueError:
        return False
    return True


def noise_channels(circuit: stim.Circuit) -> Iterator[tuple[str, tuple[float, ...]]]:
    """Yield the name and the probabilities of each instruction that has noise."""
    blocks = [circuit]
    while blocks:
        for line in blocks.pop():
            if isinstance(line, stim.CircuitRepeatBlock):
                blocks.append(line.body_copy())
            elif stim.gate_data(line.name).is_noisy_gate and any(line.gate_args_copy()):
                yield line.name, tuple(line.gate_args_copy())
