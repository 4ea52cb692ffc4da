"""Learn what drives a neuron from its fluorescence, and time its spikes within frames."""

import numpy as np
from matplotlib import pyplot as plt

from skspike import SMCSpikeEstimator, plotting
from skspike.datasets import simulate
from skspike.metrics import timing_error

FRAME_RATE, SUBSTEPS, N_FRAMES = 15, 4, 1500
rng = np.random.default_rng(0)

# A screen shows one of five patterns now and then, for a quarter of a frame.
shown = rng.integers(50, size=(N_FRAMES, SUBSTEPS))
stimulus = (shown[..., None] == np.arange(5)).astype(float)

# The neuron prefers the middle one. Frame i covers the time up to i / FRAME_RATE.
tuning = np.array([0.0, 3.0, 5.0, 3.0, 0.0])
step = 1 / (FRAME_RATE * SUBSTEPS)
rate = 0.5 * np.exp(stimulus @ tuning).ravel()
fired = rng.random(rate.size) < 1 - np.exp(-rate * step)
spike_times = (np.flatnonzero(fired) + 0.5) * step - 1 / FRAME_RATE
traces = simulate(
    N_FRAMES, frame_rate=FRAME_RATE, indicator="GCaMP8m", spikes=[spike_times], random_state=0
).dff

estimator = SMCSpikeEstimator(frame_rate=FRAME_RATE, indicator="GCaMP8m", random_state=0)
result = estimator.fit(traces, stimulus=stimulus).infer(traces, stimulus=stimulus)

print("True tuning:  ", tuning)
print("Fitted filter:", estimator.stimulus_filter_[0].round(1))
error = timing_error(spike_times, result.spike_times[0])
print(f"Mean timing error: {1000 * error:.0f} ms, with frames of {1000 / FRAME_RATE:.0f} ms")

figure, axes = plt.subplot_mosaic(
    [["calcium", "stimulus"], ["spikes", "history"]],
    width_ratios=[2.5, 1],
    figsize=(11, 5.5),
    layout="constrained",
)
plotting.plot_calcium(result, start=20, stop=25, ax=axes["calcium"])
plotting.plot_subframe_posterior(result, recorded=spike_times, start=20, stop=25, ax=axes["spikes"])
plotting.plot_stimulus_filter(estimator, ax=axes["stimulus"])
plotting.plot_history_filter(estimator, ax=axes["history"])
plt.show()
