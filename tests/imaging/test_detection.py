import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from skspike import TraceWarning
from skspike.datasets import simulate_movie
from skspike.imaging import detect_cells, grow_roi, register_movie
from skspike.io import read_movie

from .scoring import f1, n_matched, overlap


@pytest.fixture(scope="module")
def truth():
    return simulate_movie(1000, (72, 72), 14, spike_rate=1, random_state=7)


def test_the_simulation_has_what_it_promises(truth):
    assert (~truth.active).sum() == 2
    assert truth.rois.areas.sum() > np.count_nonzero(truth.rois.to_labels())
    for counts, seconds in zip(truth.counts.T, truth.spike_times, strict=True):
        assert_array_equal(counts, np.histogram(seconds, np.arange(-1, 1000) / 30)[0])
    still = simulate_movie(200, (16, 16), 1, silent_fraction=1, neuropil=0, random_state=0).data
    assert still.var(axis=0).sum() == pytest.approx(still.mean(axis=0).sum(), rel=0.05)


def test_a_given_spike_must_come_by_the_last_frame():
    assert simulate_movie(31, (16, 16), spike_times=[[0, 1.0]]).counts.sum() == 2
    with pytest.raises(ValueError, match="last frame, at 1 s"):
        simulate_movie(31, (16, 16), spike_times=[[1.01]])


def test_given_spikes_change_nothing_else():
    few, many = (
        simulate_movie(90, (32, 32), spike_times=[[1.0], later], vignetting=0.9, random_state=0)
        for later in ([], [2.5, 2.0])
    )
    assert_array_equal(many.counts.sum(axis=0), [1, 2])
    assert_array_equal(many.spike_times[1], [2.0, 2.5])
    assert_array_equal(few.dff[:, 0], many.dff[:, 0])
    assert_array_equal(few.rois.to_labels(), many.rois.to_labels())
    empty = simulate_movie(90, (32, 32), 0, vignetting=0.9, random_state=0).data.mean(axis=0)
    assert empty[::31, ::31].mean() / empty[14:18, 14:18].mean() == pytest.approx(0.1, rel=0.4)
    for wrong in ({"spike_times": [[3.5]]}, {"spike_times": [[1]], "spike_rate": 1}):
        with pytest.raises(ValueError, match="spike_times"):
            simulate_movie(90, **wrong)


def test_a_silent_cell_that_is_only_a_dark_nucleus_is_found():
    centres = np.array([(12, 12), (14, 34), (35, 24)])
    distances = np.hypot(*(np.indices((48, 48))[:, None] - centres.T[:, :, None, None]))
    light = ndimage.gaussian_filter(np.where(distances.min(axis=0) < 3, 8.0, 20.0), 0.7)
    frames = np.random.default_rng(0).poisson(light, (100, 48, 48))
    found = detect_cells(frames, cell_diameter=10, find="silent")
    assert_allclose(sorted(found.centers.tolist()), centres, atol=1)


def test_a_clip_too_short_to_trust_is_warned_of(truth):
    with TraceWarning.collect("few_frames") as caught:
        detect_cells(truth.data[:100])
        detect_cells(truth.data[:30])
    assert ["only 30 frames" in str(warning) for warning in caught] == [True]


def test_active_cells_are_found(truth):
    assert f1(truth.rois.select(truth.active), detect_cells(truth.movie)) > 0.95


def test_bleaching_blank_frames_and_nan_borders_do_not_mislead(truth):
    frames = truth.data * np.linspace(1, 0.6, 1000, dtype=np.float32)[:, None, None]
    frames[:13] = 0
    frames[::3, :2] = np.nan
    with pytest.warns(TraceWarning, match="13 of 1000 frames.* are blank"):
        assert f1(truth.rois.select(truth.active), detect_cells(frames)) > 0.9


@pytest.mark.parametrize(("diameter", "n_cells"), [(2.5, 30), (5, 20), (20, 4), (36, 1)])
def test_the_cells_size_is_measured(diameter, n_cells):
    cells = simulate_movie(
        300,
        (max(48, int(2.6 * diameter)),) * 2,
        n_cells,
        cell_diameter=diameter,
        brightness=max(20, 500 / diameter**2),
        spike_rate=2,
        random_state=1,
    )
    assert f1(cells.rois.select(cells.active), detect_cells(cells.movie)) > 0.9


def test_motion_correction_leaves_no_false_cells_at_the_edge():
    moving = simulate_movie(500, (56, 56), 9, spike_rate=2, motion=2, random_state=3)
    corrected, _ = register_movie(moving.movie)
    found = detect_cells(corrected)
    assert f1(moving.rois.select(moving.active), found) > 0.9
    on_cells = moving.rois.to_labels() > 0
    assert all(on_cells[found.mask(i)].mean() > 0.5 for i in range(len(found)))
    assert_array_equal(corrected.data[:, :9, 50:], np.asarray(corrected.data)[:, :9, 50:])


def test_silent_cells_and_neuropil_are_not_found():
    silent = simulate_movie(500, (48, 48), 5, silent_fraction=1, neuropil=1, random_state=2)
    assert len(detect_cells(silent.movie)) == 0


def test_rings_are_found_but_dendrites_and_silent_cells_only_on_request():
    tissue = simulate_movie(
        600, (72, 72), 10, spike_rate=1, nucleus=1, n_dendrites=2, n_vessels=1, random_state=4
    )
    found = detect_cells(tissue.movie, find=["active", "silent", "processes"])
    active, silent, processes = (
        found.select([name.rstrip("0123456789") == prefix for name in found.names])
        for prefix in ("", "silent ", "process ")
    )
    assert f1(tissue.rois.select(tissue.active), active) == 1
    assert (np.diff(active.scores) <= 0).all()
    assert n_matched(tissue.rois.select(~tissue.active), silent) == 2
    assert len(silent) <= 3
    assert silent.scores.max() < 0.5 < active.scores.min()
    assert f1(tissue.dendrites, processes) == 1
    with pytest.raises(ValueError, match="active, silent, processes"):
        detect_cells(tissue.movie, find="axons")


def test_stripes_and_moving_margins_make_no_cells(truth):
    rng = np.random.default_rng(0)
    frames = truth.data.copy()
    for frame in frames:
        frame[:, : rng.integers(4)] = frame[72 - rng.integers(4) :] = 0
    for frame in frames[50::100]:
        frame[rng.integers(5, 55) + np.arange(10)] += 200
    with pytest.warns(TraceWarning, match="10 of 1000 frames, first frame 50, have stripes"):
        assert f1(truth.rois.select(truth.active), detect_cells(frames)) > 0.95


def test_a_click_outlines_active_and_silent_cells(truth):
    for cell, center in enumerate(truth.rois.centers):
        assert overlap(grow_roi(truth.movie, center), truth.rois.mask(cell)) > 0.6, cell


def test_a_click_on_nothing_is_refused():
    empty = simulate_movie(200, (48, 48), 0, random_state=0).movie
    with pytest.raises(ValueError, match="No cell stands out"):
        grow_roi(empty, (20, 20))
    with pytest.raises(ValueError, match="within an image"):
        grow_roi(empty, (20, 48))


def test_the_real_movies_clear_cells(shared):
    movie = read_movie(shared / "files/movie/holoviews/twophoton.tif")
    rois = detect_cells(movie)
    (brightest,) = (i for i in range(len(rois)) if rois.mask(i)[44, 26])
    assert overlap(grow_roi(movie, (44, 26)), rois.mask(brightest)) > 0.7
    # Model-labelled from the correlation image.
    for center in [(48, 51), (4, 68), (27, 44), (19, 41), (38, 101)]:
        assert np.linalg.norm(rois.centers[:10] - center, axis=1).min() < 3
