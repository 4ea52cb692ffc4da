"""Find the cells in a TIFF movie, and draw their spikes."""

from pathlib import Path
from tempfile import TemporaryDirectory

from skspike import MLSpikeEstimator
from skspike.datasets import simulate_movie
from skspike.imaging import extract_traces
from skspike.io import read_movie
from skspike.plotting import plot_raster

with TemporaryDirectory() as folder:
    path = Path(folder) / "movie.tif"  # in place of your own
    simulate_movie(900, (64, 64), n_cells=8, indicator="GCaMP6s", random_state=0).save(path)

    # Detects the cells, subtracts their neuropil and computes ΔF/F. To use ROIs of your own,
    # pass skspike.io.read_rois("RoiSet.zip", shape) as well.
    cells = extract_traces(read_movie(path))

estimator = MLSpikeEstimator(frame_rate=cells.frame_rate, indicator="GCaMP6s", units="dff")
result = estimator.fit(cells.dff, times=cells.times).infer(cells.dff, times=cells.times)

print(f"Found {len(cells.names)} cells and {result.counts.sum()} spikes")
for name, doubts in zip(cells.names, cells.warnings, strict=True):
    for doubt in doubts:
        print(f"Cell {name}: {doubt}")
plot_raster(result).figure.savefig("movie_to_spikes.png")
print("Wrote movie_to_spikes.png")
