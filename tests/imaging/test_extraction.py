import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from skspike.datasets import simulate_movie
from skspike.imaging import (
    extract_fluorescence,
    extract_traces,
    neuropil_rings,
    register_movie,
    summary_images,
)
from skspike.io import Movie, RoiSet, read_movie


@pytest.fixture(scope="module")
def truth():
    return simulate_movie(600, (48, 48), 7, silent_fraction=0, brightness=200, random_state=0)


def square(top, left, side=6, shape=(40, 40)):
    mask = np.zeros(shape, dtype=bool)
    mask[top : top + side, left : left + side] = True
    return mask


@given(
    arrays(bool, (3, 9, 11)).filter(lambda masks: masks.any(axis=(1, 2)).all()),
    st.sampled_from(["u1", "i1", ">u2", "i2", "i4", "f2", "f8"]),
)
def test_means_are_plain_means(masks, dtype):
    frames = np.random.default_rng(0).integers(-30000, 30000, (4, 9, 11)).astype(dtype)
    fluorescence, _ = extract_fluorescence(frames, RoiSet.from_masks(masks))
    assert_allclose(fluorescence.T, [frames[:, mask].mean(axis=1, dtype=float) for mask in masks])


def test_nan_pixels_are_left_out():
    frames = np.full((3, 40, 40), 5.0)
    frames[1, :12], frames[2] = np.nan, np.nan
    fluorescence, ring = extract_fluorescence(frames, RoiSet.from_masks([square(10, 10)]))
    assert_array_equal(np.hstack([fluorescence, ring]), [[5, 5], [5, 5], [np.nan, np.nan]])


def test_rings_are_near_their_cell_and_clear_of_all(truth):
    rings = neuropil_rings(truth.rois)
    clearance = ndimage.distance_transform_edt(truth.rois.to_labels() == 0)
    assert (rings.areas >= 4 * truth.rois.areas).all()
    for i in range(len(rings)):
        assert clearance[rings.mask(i)].min() > 2
        assert ndimage.distance_transform_edt(~truth.rois.mask(i))[rings.mask(i)].mean() < 12
    _, neuropil = extract_fluorescence(truth.movie, truth.rois)
    assert_allclose(neuropil[:, 3], truth.data[:, rings.mask(3)].mean(axis=1))


def test_dff_is_the_simulated_one_and_needs_the_subtraction(truth):
    def error(**settings):
        return (extract_traces(truth.movie, truth.rois, **settings).dff - truth.dff).std(axis=0)

    assert error().max() < 0.04
    assert error().mean() < 0.5 * error(neuropil=0).mean()


def test_overlapping_cells_do_not_show_each_others_transients():
    masks = [square(10, 10), square(10, 14), square(11, 15, 2)]
    frames = np.full((50, 40, 40), 100.0)
    frames[20, masks[0]] += 50
    traces = extract_traces(frames, RoiSet.from_masks(masks), frame_rate=10, neuropil=0)
    assert_allclose(traces.dff[20, :2], [0.5, 0])
    assert traces.fluorescence[20, 1] == pytest.approx(100 + 50 / 3)
    assert [len(notes) for notes in traces.warnings] == [0, 0, 1]


@pytest.mark.parametrize("register", [False, True])
def test_one_cell_is_exactly_as_in_the_whole_set(truth, tmp_path, register):
    truth.save(tmp_path / "m.tif")
    movie = read_movie(tmp_path / "m.tif")
    assert movie.frame_rate == pytest.approx(30)
    if register:
        movie, _ = register_movie(movie)
    whole = extract_traces(movie, truth.rois)
    for cell in (0, 6):
        one = extract_traces(movie, truth.rois, only=[cell])
        assert one.names == (whole.names[cell],)
        assert_array_equal(one.dff[:, 0], whole.dff[:, cell])


def test_a_cell_darker_than_its_neuropil_is_not_flipped():
    frames = np.full((50, 40, 40), 100.0)
    frames[:, square(10, 10)] = 50
    frames[20, square(10, 10)] = 60
    rois = RoiSet.from_masks([square(10, 10)])
    for neuropil in (0.7, None):
        traces = extract_traces(frames, rois, frame_rate=10, neuropil=neuropil)
        assert traces.dff[20, 0] == pytest.approx(1, abs=1e-3)
        assert traces.scale_spread[0] > 0.5
        assert traces.warnings == ((),)
    negative = extract_traces(frames - 200, rois, frame_rate=10)
    assert np.isnan(negative.dff).all()
    assert "left as NaN" in negative.warnings[0][0]


def test_an_roi_without_a_ring_is_kept_with_a_warning():
    traces = extract_traces(np.ones((9, 4, 4)), RoiSet([range(16)], (4, 4)), frame_rate=1)
    assert_array_equal(traces.dff, 0)
    assert "no neuropil was subtracted" in traces.warnings[0][0]


def test_each_trial_has_its_own_baseline():
    frames = np.repeat([100.0, 200.0], 20)[:, None, None] * np.ones((40, 40))
    traces = extract_traces(Movie(frames, 10, (20, 20)), RoiSet.from_masks([square(9, 9)]))
    assert_allclose(traces.dff, 0, atol=1e-12)
    assert traces.times[20] == 0


@pytest.mark.parametrize("baseline_window", [None, 60])
def test_each_joined_recording_has_its_own_baseline(baseline_window):
    frames = np.repeat([100.0, 200.0, 150.0], [20, 20, 1])[:, None, None] * np.ones((40, 40))
    frames[[5, 25]] *= 1 + 0.5 * square(9, 9)
    movie, rois = Movie(frames, 10, joins=(20, 40)), RoiSet.from_masks([square(9, 9)])
    dff = extract_traces(movie, rois, neuropil=0, baseline_window=baseline_window).dff
    assert_allclose(dff[:, 0], 0.5 * np.isin(range(41), [5, 25]), atol=0.005)


def test_progress_finishes_each_stage_and_can_cancel(truth):
    stages = {}
    extract_traces(truth.movie, progress=lambda stage, *count: stages.update({stage: count}))
    assert {"Detecting cells", "Extracting"} <= set(stages)
    assert all(done == total for done, total in stages.values())

    def cancel(*_):
        raise InterruptedError

    with pytest.raises(InterruptedError):
        extract_traces(truth.movie, truth.rois, progress=cancel)


def test_mistakes_are_explained(truth):
    with pytest.raises(ValueError, match="frame_rate"):
        extract_traces(truth.data, truth.rois)
    with pytest.raises(ValueError, match="ROIs are for images of"):
        extract_traces(truth.data[:, :20], truth.rois, frame_rate=30)
    with pytest.raises(ValueError, match="diameter is for detecting"):
        extract_traces(truth.movie, truth.rois, cell_diameter=8)
    with pytest.raises(ValueError, match="No active cell"):
        extract_traces(np.ones((30, 20, 20)), frame_rate=30)
    with pytest.raises(ValueError, match=r"No active cell(?!.*silent)"):
        extract_traces(np.ones((30, 20, 20)), frame_rate=30, find="silent")
    with pytest.raises(IndexError, match=r"among 2 ROIs .* not by \[9\]"):
        extract_traces(truth.movie, truth.rois.select([0, 1]), only=[9])


def test_summary_images(monkeypatch):
    monkeypatch.setattr("skspike.imaging._frames._PIXELS_PER_CHUNK", 100)
    rng = np.random.default_rng(0)
    frames = (60000 + rng.poisson(9, (50, 4, 5)) + rng.poisson(9, (50, 1, 1))).astype(np.uint16)
    frames[:, 3, 4] = 7
    images = summary_images(frames)
    assert_allclose(images.mean, frames.mean(axis=0))
    assert_array_equal(images.maximum, frames.max(axis=0))
    around = np.corrcoef(frames[:, :3, :3].reshape(50, 9).T)
    assert images.correlation[1, 1] == pytest.approx((around[4].sum() - 1) / 8)
    assert images.correlation[0, 0] == pytest.approx(around[0, [1, 3, 4]].mean())
    assert images.correlation[3, 4] == 0
