"""Check blind and supervised calibration against the spikes of one patched neuron."""

import sklearn
from sklearn.model_selection import cross_validate

from skspike import MLSpikeEstimator
from skspike.datasets import simulate
from skspike.model_selection import BlockKFold, SpikeScorer, counts_from_spike_times

sklearn.set_config(enable_metadata_routing=True)  # lets `times` reach the scorers

# Three cells with steps unusually large for their indicator. Only the first was patched.
truth = simulate(
    5400, 3, indicator="GCaMP6s", amplitude=0.4, spikes="bursty", variability=True, random_state=0
)
y = counts_from_spike_times([truth.spike_times[0], None, None], truth.times)

for label, supervised in {"Blind": False, "Supervised": True}.items():
    scores = cross_validate(
        MLSpikeEstimator(indicator="GCaMP6s", supervised=supervised),
        truth.dff,
        y,
        params={"times": truth.times},
        cv=BlockKFold(3, gap=120),
        scoring={"r": SpikeScorer("correlation"), "error": SpikeScorer("neg_error_rate")},
    )
    correlation, error_rate = scores["test_r"].mean(), -scores["test_error"].mean()
    print(f"{label}: correlation {correlation:.2f}, error rate {error_rate:.2f}")
