import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from skspike import Recipe, TraceWarning, analyse
from skspike.datasets import simulate_movie
from skspike.imaging import detect_cells, extract_traces, grow_roi, prepare_movie
from skspike.io import RoiSet, read_result, write_result

from .scoring import correlations, f1, overlap

pytestmark = pytest.mark.filterwarnings("ignore::skspike.TraceWarning")


@pytest.fixture(scope="module")
def cells():
    return simulate_movie(400, (48, 48), 5, frame_rate=10, silent_fraction=0, random_state=0)


def paint(cells, levels, background, seed, shifts=None):
    masks = np.array([cells.rois.mask(i) for i in range(len(cells.rois))])
    light = background + np.tensordot(np.broadcast_to(levels, cells.dff.shape), masks, 1)
    if shifts is not None:
        pairs = zip(light, shifts, strict=True)
        light = [ndimage.shift(frame, shift, order=1, mode="nearest") for frame, shift in pairs]
    return np.random.default_rng(seed).poisson(light).astype(np.uint16)


def save(path, *channels):
    metadata = {"axes": "TCYX", "finterval": 0.1}
    tifffile.imwrite(path, np.stack(channels, axis=1), imagej=True, metadata=metadata)
    return path


def test_motion_is_measured_on_a_structural_channel(cells, tmp_path):
    shifts = np.random.default_rng(0).normal(0, 1.5, (400, 2))
    green = paint(cells, 20 * cells.dff.clip(0), 2, 0, shifts)  # at rest, nothing shows
    marker = np.array([200, 0, 100, 50, 150])
    red = paint(cells, marker, 10, 1, shifts)
    green[77] = 0
    path = save(tmp_path / "movie.tif", green, red)
    result = analyse(path, Recipe(channel=0, register_channel=1), rois=cells.rois, n_jobs=1)
    (view,) = result.fields_of_view
    assert (view.shifts - shifts).std(axis=0).max() < 0.1
    assert view.images["mean"].max() < 30 < view.images["structural"].max()
    assert_array_equal(np.flatnonzero(np.isnan(result.fluorescence).all(axis=1)), [77])
    assert np.median(correlations(result.fluorescence, cells.dff)) > 0.9
    assert_allclose(result.structural_brightness, marker + 10, rtol=0.2, atol=5)
    write_result(tmp_path / "result.npz", result)
    saved = read_result(tmp_path / "result.npz")
    assert_array_equal(saved.structural_brightness, result.structural_brightness)


def test_a_structural_channel_without_detail_is_warned_of(cells):
    empty = np.random.default_rng(0).poisson(5, cells.data.shape)
    with pytest.warns(TraceWarning, match="too little lasting detail"):
        assert not prepare_movie(cells.movie, register_channel=empty).corrected


@pytest.mark.parametrize("rise", [0.5, 0.0])
def test_a_ratio_cancels_what_both_channels_share(cells, rise):
    lamp = 1 + 0.2 * np.sin(np.arange(400) / 3)[:, None]
    first = paint(cells, 300 * lamp * (1 + rise * cells.dff), 20, 0)
    second = paint(cells, 600 * lamp / (1 + cells.dff), 20, 1)
    prepared = prepare_movie(first, frame_rate=10, ratio_channel=second)
    assert f1(cells.rois, detect_cells(prepared)) == 1
    change = (1 + rise * cells.dff) * (1 + cells.dff) - 1
    assert np.median(np.abs(extract_traces(prepared, cells.rois).dff - change)) < 0.05


def test_a_frame_rate_that_is_given_late_holds_for_both_channels(cells):
    first, second = paint(cells, 300 * (1 + cells.dff), 20, 0), paint(cells, 600, 20, 1)
    early, late = (
        prepare_movie(first, frame_rate=rate, ratio_channel=second, one_photon=True)
        for rate in (10, None)
    )
    assert_array_equal(extract_traces(late, frame_rate=10).dff, extract_traces(early).dff)


def test_a_cell_that_is_dark_in_the_second_channel_keeps_its_transients(cells):
    first = paint(cells, 100 * (1 + 3 * cells.dff), 20, 0)
    second = paint(cells, np.array([200, 200, 200, 200, 0]), 0.5, 1)
    traces = extract_traces(prepare_movie(first, frame_rate=10, ratio_channel=second), cells.rois)
    assert correlations(traces.dff, cells.dff).min() > 0.95
    assert ["not divided" in "".join(of_cell) for of_cell in traces.warnings] == [0, 0, 0, 0, 1]


def test_channels_that_take_turns_may_stop_between_two(cells, tmp_path):
    both = [paint(cells, 200 * (1 + cells.dff), 20, 0), paint(cells, 200, 20, 1)]
    tifffile.imwrite(tmp_path / "movie.tif", np.stack(both, axis=1).reshape(-1, 48, 48)[:-1])
    recipe = Recipe(frame_rate=10, n_channels=2, channel=0, ratio_channel=1, register_channel=1)
    result = analyse(tmp_path / "movie.tif", recipe, rois=cells.rois, n_jobs=1)
    assert np.median(correlations(result.fluorescence, cells.dff)) > 0.95


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"channel": 0, "ratio_channel": 0}, "another than channel"),
        ({"channel": 0, "register_channel": 2}, "register_channel=2 .* names no second channel"),
        ({"ratio_channel": 1}, "Choose one with channel="),
    ],
)
def test_a_channel_that_cannot_be_meant_is_refused(cells, tmp_path, settings, message):
    path = save(tmp_path / "movie.tif", cells.data[:20], cells.data[:20])
    with pytest.raises(ValueError, match=message):
        analyse(path, Recipe(**settings))


@pytest.mark.parametrize("settings", [{"inverted": True}, {"indicator": "Fura-2 380"}])
def test_cells_that_dim_are_detected(cells, settings):
    frames = paint(cells, 200 / (1 + cells.dff), 20, 0)
    result = analyse(frames, Recipe(frame_rate=10, **settings), n_jobs=1)
    assert f1(cells.rois, result.rois) == 1
    prepared = prepare_movie(frames, inverted=True)
    assert overlap(grow_roi(prepared, cells.rois.centers[0]), cells.rois.mask(0)) > 0.7


def test_a_dimming_keeps_its_size_while_the_dye_bleaches():
    seconds = np.arange(720)[:, None, None] / 4
    dimming = -0.3 * ((seconds % 15 < 1) | (np.abs(seconds - 100) < 20))
    cell = np.hypot(*np.indices((20, 20)) - 10) < 4
    light = 20 + 200 * cell * (0.6 + 0.4 * np.exp(-seconds / 60)) * (1 + dimming)
    prepared = prepare_movie(np.random.default_rng(0).poisson(light), frame_rate=4, inverted=True)
    dff = extract_traces(prepared, RoiSet.from_masks([cell])).dff
    assert np.abs(dff - dimming[:, 0]).mean() < 0.02
