"""The neurons that the benchmarks on real data run on."""

from pathlib import Path

import numpy as np

from skspike.datasets import GroundTruthNeuron, fetch_ground_truth
from skspike.datasets._registry import registry

CELL_TYPES = {entry.dataset: entry.cell_type for entry in registry()}
# Preparations unlike the rest: zebrafish, other laboratories' indicators, and more interneurons.
HARDER = ("DS07", "DS16", "DS19", "DS22", "DS24", "DS28", "DS33")
USUAL = sorted(set(CELL_TYPES) - set(HARDER))
PAUSE = 100.0  # seconds between a neuron's recordings


def add_arguments(parser):
    parser.add_argument("--sets", nargs="+", help="data sets to run, such as DS09")
    parser.add_argument(
        "--neurons",
        type=Path,
        nargs="+",
        help="folders of neurons converted to DSnn_kk.npz (default: download the originals)",
    )


def load(args):
    if args.neurons is None:
        return fetch_ground_truth(args.sets, verbose=True)
    paths = [path for folder in args.neurons for path in folder.glob("DS*.npz")]
    paths = [path for path in paths if not args.sets or path.name[:4] in args.sets]
    if not paths:
        raise SystemExit("These folders hold no neuron of these data sets.")
    return [read_converted(path) for path in sorted(paths, key=lambda path: path.name)]


def read_converted(path):
    """Read `indicator`, `frame_rate`, `n_recordings`, and `t_i`, `dff_i`, `spikes_i` for each."""
    with np.load(path) as file:
        numbers = range(int(file["n_recordings"]))
        starts = np.cumsum([0, *(file[f"t_{i}"][-1] + PAUSE for i in numbers)])
        return GroundTruthNeuron(
            X=np.concatenate([file[f"dff_{i}"] for i in numbers]),
            times=np.concatenate([file[f"t_{i}"] + starts[i] for i in numbers]),
            spike_times=np.concatenate([file[f"spikes_{i}"] + starts[i] for i in numbers]),
            frame_rate=float(file["frame_rate"]),
            indicator=str(file["indicator"]),
            name=path.stem,
            dataset=path.name[:4],
            cell_type=CELL_TYPES.get(path.name[:4]),
        )
