"""Spread neurons over a Dask cluster. This needs the extra `dask`."""

import numpy as np
from distributed import Client, LocalCluster
from joblib import parallel_config

from skspike import infer_spikes
from skspike.datasets import simulate

if __name__ == "__main__":  # each local worker imports this file
    X = simulate(1800, 16, indicator="GCaMP6s", random_state=0).dff
    here = infer_spikes(X, frame_rate=30, indicator="GCaMP6s").counts

    # For a real cluster, leave out LocalCluster and give Client the scheduler's address.
    with (
        LocalCluster(
            host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None
        ) as cluster,
        Client(cluster),
        parallel_config(backend="dask"),
    ):
        there = infer_spikes(X, frame_rate=30, indicator="GCaMP6s").counts

    print(f"{there.sum()} spikes, the same as in one process: {np.array_equal(here, there)}")
