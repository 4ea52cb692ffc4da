"""Time read_traces against pandas on a clean CSV of 30,000 frames by 700 neurons."""

import argparse
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from _measuring import best_times

from skspike.io import read_traces


def main() -> None:
    """Write the table, and read it with each in turn."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--frames", type=int, default=30_000)
    parser.add_argument("--neurons", type=int, default=700)
    options = parser.parse_args()
    values = np.random.default_rng(0).normal(0, 0.2, (options.frames, options.neurons))
    table = np.column_stack([np.arange(options.frames) / 30, values])
    header = ",".join(["time_s", *(f"cell{number}" for number in range(options.neurons))])
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "traces.csv"
        np.savetxt(path, table, "%.5f", ",", header=header, comments="")
        np.testing.assert_allclose(read_traces(path).values, values, atol=1e-5)
        tasks = {"ours": lambda: read_traces(path), "theirs": lambda: pd.read_csv(path)}
        ours, theirs = best_times(tasks, repeats=3).values()
    print(f"read_traces: {ours:.2f} s. pandas {pd.__version__}: {theirs:.2f} s.")
    print(f"Ratio: {ours / theirs:.2f}")


if __name__ == "__main__":
    main()
