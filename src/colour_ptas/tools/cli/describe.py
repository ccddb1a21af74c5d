"""Say what lattice a model has, which route decodes it, at what cost, and what is guaranteed."""

import argparse

from colour_ptas.decoder import Decoder
from colour_ptas.tools.cli import decoder_flags
from colour_ptas.tools.cli.files import input_name, read_circuit_and_model
from colour_ptas.tools.cli.messages import naming
from colour_ptas.tools.decoders.caveats import approximation


def add_arguments(parser: argparse.ArgumentParser) -> None:
    decoder_flags.add_model_argument(parser)
    decoder_flags.add_arguments(parser)


def run(args: argparse.Namespace) -> None:
    path = decoder_flags.model_path(args)
    options = decoder_flags.options(args)
    circuit, dem = read_circuit_and_model(path)
    with naming(input_name(path)):
        print(Decoder.from_detector_error_model(dem, **options).describe())
    if circuit and (reason := approximation(circuit)):
        print(f"{reason} Exact answers and guarantees hold for that model, and not for the circuit.")
