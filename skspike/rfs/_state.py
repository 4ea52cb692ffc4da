"""Everything that the filter remembers, as arrays with one row per neuron."""

import math
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray, IntArray, Records
from skspike._model.constants import N_CONSTANTS, Constants
from skspike._model.lanes import N_WIDE_LANES, wide_table
from skspike._model.parameters import Parameters
from skspike._model.step import N_MOMENTS, STATE_FIELDS

# The parameters that have particles. The first N_SPIKE_PARAMETERS describe a transient, and are
# learned in active stretches only.
LEARNED = (
    *("amplitude", "decay_time", "rise_time", "amplitude_jitter", "quadratic", "saturation"),
    *("tail_gain", "burst_rate"),
    *("noise", "drift", "calcium_noise", "spike_rate"),
)
N_LEARNED = len(LEARNED)
N_SPIKE_PARAMETERS = LEARNED.index("noise")
AMPLITUDE, JITTER = map(LEARNED.index, ("amplitude", "amplitude_jitter"))
NOISE, RATE = map(LEARNED.index, ("noise", "spike_rate"))
LEARNED_FIELDS = np.array([Parameters._fields.index(name) for name in LEARNED])

# The evidence that is kept, in seconds of frames at full weight, so that the parameters keep
# adapting. The transient's clock runs in active stretches only.
SPIKE_EVIDENCE = 50.0
BACKGROUND_EVIDENCE = 25.0
USUAL_RATE_MEMORY = 300.0  # seconds

WARM_UP_FRAMES = 32  # a cold filter measures the noise on these before it learns anything else
LARGEST_DFF = 1e4
BATCH_FRAMES = 8  # that the learners take at once
LEARNER_CAPACITY = 8  # hypotheses kept for each row of parameter particles
MULTIPLES = (1.4, 2.0, 2.8, 4.0)  # of the amplitude, which `recount` tests for
DETECTOR_CAPACITY = 32
_CHECKPOINT_CAPACITY = 4  # the heaviest of those, which a checkpoint keeps

# What is decided about a frame. The detector smooths the first N_SMOOTHED.
OUTPUTS = (
    *("expected_counts", "probability", "calcium", "active_probability", "baseline", "denoised"),
    "counts",
)
EXPECTED, PROBABILITY, CALCIUM, ACTIVE, BASELINE, DENOISED, COUNTS = range(len(OUTPUTS))
N_SMOOTHED = COUNTS


def _floats(*names: str) -> list[tuple[str, type]]:
    return [(name, np.float64) for name in names]


HYPOTHESIS = np.dtype(STATE_FIELDS)  # one account of the spikes so far

# The parameters at the posterior's centre, converted to a frame. All zero until they are placed.
MODEL = np.dtype(
    [*_floats(*Constants._fields, "hill_exponent", "noise", "delay"), ("n_hypotheses", np.int64)]
)
OF_SPIKES, OF_BACKGROUND = range(2)  # the kinds of evidence

# Each learned parameter is `centre * exp(x)`, where x is Gaussian with `mean` and `spread`. The
# ages count the frames, and the active frames, since the particles were drawn. `frame_weight`
# is the power on each frame's likelihood. `usual_rate` is the mean over `usual_time` seconds.
# `of_multiples` is the evidence, from the sizes of events, that spikes are each of `MULTIPLES`.
POSTERIOR = np.dtype(
    [(name, np.float64, N_LEARNED) for name in ("prior_spread", "mean", "spread")]
    + [("centre", np.float64, len(Parameters._fields))]
    + [("first_values", np.float64, WARM_UP_FRAMES)]
    + _floats("frame_weight", "usual_rate", "usual_time")
    + _floats("last_calcium", "event_time", "event_spikes", "event_signal", "event_transient")
    + [("of_multiples", np.float64, len(MULTIPLES))]
    + [
        (name, np.int64)
        for name in ("n_observed", "batch_phase", "generation", "age", "active_age")
    ]
)

# Where the detector stands in the current trial. `fall` is how far the baseline has stepped down,
# and `reported` is the fading tally of the spikes given out. `batch` awaits the learners.
# `extra_rate` is the recent rate less the usual one, and carries over to the next trial.
# `fell_short` and `of_noise_factors` are the test of `follow_noise`.
# `is_rewound` says that the learners have seen frames which the detector has taken back.
PROGRESS = np.dtype(
    [(name, np.int64) for name in ("n_frames", "n_unobserved", "n_dips", "n_batched")]
    + [(name, np.int64) for name in ("is_rewound", "fell_short")]
    + [("batch", np.float64, BATCH_FRAMES), ("of_noise_factors", np.float64, 2)]
    + _floats("fall", "reported", "log_likelihood", "extra_rate")
)


class FilterSettings(NamedTuple):
    """What all neurons share."""

    interval: float  # seconds between frames
    lag: int
    draws: FloatArray  # (n_generations, n_particles, N_LEARNED) standard normal


class FilterState(NamedTuple):
    """The filters of several neurons.

    The detector gives the results. Each parameter particle has a learner, a smaller filter that
    gives its likelihood. Particles and learners are in wide tables, in rows of 32.
    """

    posterior: Records  # (n_neurons,)
    progress: Records  # (n_neurons,)
    model: Records  # (n_neurons,) the detector's
    detector: Records  # (n_neurons, DETECTOR_CAPACITY) hypotheses
    # (n_neurons, DETECTOR_CAPACITY, (lag + 1) * N_SMOOTHED + 1) what each hypothesis holds of the
    # undecided frames, as a ring; and last, its spikes in the decided ones.
    history: FloatArray
    particles: NDArray[np.float32]  # (n_neurons, n_rows, n_constants, ...)
    evidence: FloatArray  # (n_neurons, 2, n_particles) log-likelihoods since they were drawn
    learners: NDArray[np.float32]  # (n_neurons, n_rows, LEARNER_CAPACITY, N_MOMENTS, ...)
    n_hypotheses: IntArray  # (n_neurons, n_rows) of the learners

    @classmethod
    def start(cls, posterior: Records, settings: FilterSettings) -> Self:
        """Return filters that start a trial from `posterior`."""
        n_neurons, n_particles = len(posterior), settings.draws.shape[1]
        rows = (n_neurons, math.ceil(n_particles / N_WIDE_LANES))
        return cls(
            posterior.copy(),
            np.zeros(n_neurons, PROGRESS),
            np.zeros(n_neurons, MODEL),
            np.zeros((n_neurons, DETECTOR_CAPACITY), HYPOTHESIS),
            np.zeros((n_neurons, DETECTOR_CAPACITY, (settings.lag + 1) * N_SMOOTHED + 1)),
            wide_table(rows, N_CONSTANTS),
            np.zeros((n_neurons, 2, n_particles)),
            wide_table((*rows, LEARNER_CAPACITY), N_MOMENTS),
            np.zeros(rows, np.int64),
        )

    def discard_particles(self) -> None:
        """Have the particles drawn afresh from the posterior, before the next frame."""
        self.model["amplitude"] = 0

    def checkpoint(self) -> list[NDArray[Any]]:
        """Return views of what must be saved in order to go back to this frame."""
        heaviest = np.s_[:, :_CHECKPOINT_CAPACITY]
        hypotheses = [self.detector[heaviest], self.history[heaviest]]
        return [self.posterior, self.progress, self.model, self.evidence, *hypotheses]

    def resume(self) -> None:
        """Go on from a `checkpoint` that has been written back."""
        self.model["n_hypotheses"] = np.minimum(self.model["n_hypotheses"], _CHECKPOINT_CAPACITY)
        self.progress["is_rewound"] = True
