"""Go from raw fluorescence to spikes in a pipeline, and choose a decay time by grid search.

No recorded spikes are needed: the search scores the likelihood of held-out trials.
"""

import numpy as np
import sklearn
from sklearn.model_selection import GridSearchCV, GroupKFold
from sklearn.pipeline import Pipeline

from skspike import MLSpikeEstimator
from skspike.datasets import simulate
from skspike.model_selection import infer, trial_labels
from skspike.preprocessing import ArtefactRemover, DeltaFOverF, NeuropilSubtractor

sklearn.set_config(enable_metadata_routing=True)  # lets `times` reach every step

# Four trials of 30 s, each with its own clock, from two cells whose decay time is 0.8 s.
trials = [
    simulate(900, 2, indicator="GCaMP6s", decay_time=0.8, drift=0, random_state=i) for i in range(4)
]
times = np.concatenate([trial.times for trial in trials])
neuropil = np.tile(200 + 20 * np.sin(times)[:, None], 2)
fluorescence = 500 * (1 + np.concatenate([trial.dff for trial in trials])) + 0.7 * neuropil
X = np.hstack([fluorescence, neuropil])

pipeline = Pipeline(
    [
        ("neuropil", NeuropilSubtractor(0.7)),
        ("artefacts", ArtefactRemover(indicator="GCaMP6s", units="raw")),
        ("dff", DeltaFOverF()),
        ("spikes", MLSpikeEstimator(indicator="GCaMP6s", units="dff")),
    ]
)
search = GridSearchCV(pipeline, {"spikes__decay_time": [0.4, 0.8, 1.6]}, cv=GroupKFold(2))
search.fit(X, times=times, groups=trial_labels(times))

print(f"Best decay time: {search.best_params_['spikes__decay_time']} s")
print(infer(search, X, times=times))
