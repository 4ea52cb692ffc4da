"""How far to trust a neuron's spikes, judged without recorded ones."""

from skspike._model import Decoding, Parameters, Trace


def expected_f1(trace: Trace, model: Parameters, decoding: Decoding) -> float:
    """Predict the F1 score of the inferred spikes."""
    signal_to_noise = model.amplitude / model.noise
    return signal_to_noise / (signal_to_noise + 1)
