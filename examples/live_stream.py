"""Close a loop: stimulate whenever one neuron fires, while the frames are still arriving."""

import numpy as np

from skspike import RFSBayesEstimator
from skspike.datasets import simulate

FRAME_RATE = 30
TRIGGER_NEURON = 0
REFRACTORY_FRAMES = 15

truth = simulate(3600, 5, frame_rate=FRAME_RATE, indicator="GCaMP8m", spike_rate=1, random_state=0)
calibration, experiment = np.split(truth.dff, 2)


class Microscope:
    """Stands in for the rig. The stimulation light blanks the frame that follows it."""

    def __init__(self, frames):
        self.frames = frames
        self.is_lit = False

    def __iter__(self):
        for frame in self.frames:
            was_lit, self.is_lit = self.is_lit, False
            yield np.full_like(frame, np.nan) if was_lit else frame

    def stimulate(self):
        self.is_lit = True


# A first minute calibrates the neurons. Without `fit`, the stream would learn from scratch.
estimator = RFSBayesEstimator(FRAME_RATE, "GCaMP8m", lag=1, random_state=0).fit(calibration)
stream = estimator.stream()

microscope = Microscope(experiment)
stimuli = []
for now, frame in enumerate(microscope):
    decided = stream.push(frame)  # about the frame that is `lag` frames old
    is_ready = not stimuli or now - stimuli[-1] > REFRACTORY_FRAMES
    if is_ready and decided.counts[:, TRIGGER_NEURON].any():
        microscope.stimulate()
        stimuli.append(now)
stream.flush()

spike_times = truth.spike_times[TRIGGER_NEURON]
stimulus_times = truth.times[len(calibration) :][stimuli]
latencies = stimulus_times - spike_times[np.searchsorted(spike_times, stimulus_times) - 1]
print(f"{np.sum(latencies < 0.2)} of {len(stimuli)} stimuli followed a real spike")
print(f"Median latency: {1000 * np.median(latencies):.0f} ms")
