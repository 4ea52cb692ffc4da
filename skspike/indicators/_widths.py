"""The widths of the priors on a neuron's parameters."""

from skspike.indicators._indicator import Indicator
from skspike.indicators._trained import trained

# For a fit to recorded spikes, in natural logarithms. Training starts from these, so it cannot fit
# them. Spikes settle the amplitude and the rate, and a free tail would stand in for the decay.
SUPERVISED_WIDTHS = {
    "amplitude": 1.1,
    "decay_time": 0.5,
    "rise_time": 0.5,
    "noise": 0.35,
    "drift": 0.7,
    "saturation": 0.7,
    "quadratic": 0.7,
    "tail_gain": 0.45,
    "tail_ratio": 0.3,
    "calcium_noise": 0.7,
    "amplitude_jitter": 0.35,
    "shot_noise": 0.7,
    "spike_rate": 1.4,
    "burst_rate": 0.7,
    "burst_time": 0.7,
    "self_excitation": 0.7,
}


def prior_widths(indicator: Indicator | None = None) -> dict[str, float]:
    """Return how much each parameter's natural logarithm varies between neurons.

    These are the standard deviations among recorded neurons, but an `indicator` states those of
    amplitude and decay.
    """
    fitted = trained()["regimes"]["ordinary"]["spread"]
    widths: dict[str, float] = dict(zip(trained()["parameters"], fitted, strict=True))
    if indicator is not None:
        widths.update(amplitude=indicator.amplitude_spread, decay_time=indicator.decay_spread)
    return widths
