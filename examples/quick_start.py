"""Infer spikes from traces, compare them with the truth, and draw them."""

import skspike
from skspike.datasets import simulate
from skspike.metrics import error_rate
from skspike.plotting import plot_neuron

# In place of your own traces: an array of (n_frames, n_neurons).
truth = simulate(1800, 4, frame_rate=30, indicator="GCaMP6s", random_state=0)

result = skspike.infer_spikes(truth.dff, frame_rate=30, indicator="GCaMP6s")

for name, recorded, inferred in zip(
    result.names, truth.spike_times, result.spike_times, strict=True
):
    print(f"Neuron {name}: {len(inferred)} spikes, error rate {error_rate(recorded, inferred):.2f}")

plot_neuron(result, 0, recorded=truth.spike_times[0]).figure.savefig("quick_start.png")
print("Wrote quick_start.png")
