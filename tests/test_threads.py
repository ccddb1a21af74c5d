import concurrent.futures

import numpy as np
import pytest

from colour_ptas import Decoder, code_capacity_circuit, phenomenological_circuit

from support.random_models import sampled

CIRCUITS = {
    "dp": lambda: code_capacity_circuit(11, 0.08),
    "planar": lambda: code_capacity_circuit(41, 0.07),
    "rounds": lambda: phenomenological_circuit(7, 0.025),
}


@pytest.mark.filterwarnings("ignore::colour_ptas.UnprovedWarning")
@pytest.mark.parametrize("name", CIRCUITS)
def test_threads_that_share_a_new_decoder_get_the_answers_of_one_thread(name):
    circuit = CIRCUITS[name]()
    batches = np.split(sampled(circuit, 32)[0], 4)

    def answers(decoder, shots):
        flips, found = decoder.decode_batch(shots), decoder.solve_batch(shots)
        gaps = decoder.complementary_gap(shots, exact=False)
        return np.column_stack([flips, found.errors, found.lower_bound, gaps])

    # The shared decoder is unused, so the threads also race to build what it builds on demand.
    alone, shared = Decoder.from_stim_circuit(circuit), Decoder.from_stim_circuit(circuit)
    with concurrent.futures.ThreadPoolExecutor(4) as pool:
        together = list(pool.map(answers, [shared] * 4, batches))
    assert np.array_equal(together, [answers(alone, shots) for shots in batches])
