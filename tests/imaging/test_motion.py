import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage

from skspike import TraceWarning
from skspike.datasets import simulate_movie
from skspike.imaging import detect_cells, extract_traces, prepare_movie, register_movie
from skspike.imaging._warping import Warp, WarpedFrames
from skspike.io import Movie

from .scoring import correlations

SCENE = {"n_cells": 9, "spike_rate": 1.5, "silent_fraction": 0.0, "brightness": 60}


def scene(n_frames=150, **settings):
    return simulate_movie(n_frames, (56, 56), random_state=0, **SCENE | settings)


@pytest.fixture(scope="module")
def still():
    return scene()


@pytest.fixture(scope="module")
def moving():
    return scene(300, motion=2)


@settings(max_examples=15)
@given(st.integers(0, 1000), st.integers(0, 12), st.integers(0, 15))
def test_warping_is_linear_interpolation_in_any_part_of_the_image(seed, top, left):
    rng = np.random.default_rng(seed)
    frames = rng.random((2, 17, 21), dtype=np.float32)
    knots = rng.normal(0, 1.5, (2, 2, 3, 2)).astype(np.float32)
    unseen = np.full((17, 21), np.nan, dtype=np.float32)
    moved = WarpedFrames(frames, Warp(knots, 0.0, np.zeros((2, 4), int), unseen, np.zeros(2, "f4")))
    places = np.indices((17, 21)) + ndimage.zoom(knots[1], (1, 17 / 3, 21 / 2), order=1)
    expected = ndimage.map_coordinates(frames[1], places, order=1, mode="nearest")
    expected[((places < -0.5) | (places > [[[16.5]], [[20.5]]])).any(axis=0)] = np.nan
    assert_allclose(moved[1], expected, atol=1e-4)
    box = np.s_[:, top : top + 4, left : left + 5]
    assert_array_equal(moved[box], np.asarray(moved)[box])


def test_motion_is_measured_and_undone(moving):
    frames = moving.data.copy()
    frames[50] = 0
    with pytest.warns(TraceWarning, match="first frame 50"):
        corrected, shifts = register_movie(Movie(frames, 30))
    assert np.delete(shifts - moving.shifts, 50, axis=0).std(axis=0).max() < 0.1
    assert corrected.frame_rate == 30
    undone = ndimage.shift(frames[90] * 1.0, -shifts[90], order=1, mode="nearest")
    assert_allclose(corrected.data[90, 8:-8, 8:-8], undone[8:-8, 8:-8], rtol=1e-4)


def test_only_a_movie_that_moves_is_corrected_by_default(still, moving):
    assert prepare_movie(still.movie).movie.data is still.data
    assert prepare_movie(still.movie, register=True).corrected
    prepared = prepare_movie(moving.movie)
    assert (prepared.corrected, prepared.piecewise) == (True, False)


def test_uncorrected_motion_warns_and_lowers_trust(moving):
    with pytest.warns(TraceWarning, match="moves by"):
        raw = extract_traces(moving.movie, moving.rois, register=False)
    assert (raw.shifts - moving.shifts).std(axis=0).max() < 0.1
    doubted = [any(d.kind == "motion" and d.trust != "spikes" for d in of) for of in raw.warnings]
    errors = np.nanstd(raw.dff - moving.dff, axis=0)
    assert sum(doubted) >= 8
    corrected = extract_traces(moving.movie, moving.rois)
    assert not any(corrected.warnings)
    assert (np.nanstd(corrected.dff - moving.dff, axis=0) < 0.4 * errors).all()


def test_warping_needs_and_gets_piecewise_correction():
    warped = scene(motion=1, warp=1.5)
    prepared = prepare_movie(warped.movie)
    assert prepared.piecewise
    errors = np.nanstd(extract_traces(prepared, warped.rois).dff - warped.dff, axis=0)
    assert np.median(errors) < 0.05
    rigid, _ = register_movie(warped.movie, piecewise=False)
    spread = [np.asarray(m.data)[:, 6:-6, 6:-6].var(axis=0).mean() for m in (prepared.movie, rigid)]
    assert spread[0] < 0.6 * spread[1]


def test_a_miniscopes_background_does_not_mislead_registration():
    miniscope = scene(motion=2, haze=10)
    prepared = prepare_movie(miniscope.movie)
    assert prepared.one_photon
    assert (prepared.shifts - miniscope.shifts).std(axis=0).max() < 0.2


def test_a_frame_out_of_focus_is_missing(moving):
    frames = moving.data.copy()
    frames[[70, 200]] = ndimage.gaussian_filter(frames[[70, 200]], (0, 6, 6))
    with pytest.warns(TraceWarning, match="cannot be aligned"):
        traces = extract_traces(frames, moving.rois, frame_rate=30)
    assert_array_equal(np.flatnonzero(np.isnan(traces.dff).all(axis=1)), [70, 200])


def test_excluded_frames_change_nothing_else(moving):
    frames = moving.data.copy()
    frames[100:140] = np.roll(frames[100:140], 20, axis=1) * 5
    spoilt, clean = (
        extract_traces(data, frame_rate=30, exclude=range(100, 140))
        for data in (frames, moving.data)
    )
    assert np.isnan(spoilt.dff[100:140]).all()
    assert_array_equal(spoilt.dff, clean.dff)
    with pytest.raises(ValueError, match="from 0 to 299"):
        prepare_movie(frames, exclude=[300])


def test_any_false_value_forbids_warping(moving):
    plain, other = (register_movie(moving.data[:50], piecewise=no)[1] for no in (False, np.False_))
    assert_array_equal(plain, other)


@pytest.mark.parametrize(
    ("function", "name", "value"),
    [
        (register_movie, "piecewise", "no"),
        (prepare_movie, "inverted", "no"),
        (prepare_movie, "register", "no"),
        (detect_cells, "find", None),
    ],
)
def test_a_setting_that_means_nothing_is_refused(still, function, name, value):
    with pytest.raises(ValueError, match=f"{name} must be"):
        function(still.movie, **{name: value})


def test_rois_drawn_before_a_jump_follow_their_cells(still):
    frames = still.data.copy()
    frames[40:] = ndimage.shift(frames[40:], (0, 4, -3), order=0, mode="nearest")
    with pytest.warns(TraceWarning, match="moved by 5.0 pixels"):
        traces = extract_traces(frames, still.rois, frame_rate=30)
    assert np.median(correlations(traces.dff[40:], still.dff[40:])) > 0.97


def test_odd_and_even_rows_are_brought_together(still):
    frames = still.data.copy()
    frames[:, 1::2] = np.roll(frames[:, 1::2], 1, axis=2)
    frames[:, ::2] = np.roll(frames[:, ::2], -1, axis=2)
    mean = np.asarray(prepare_movie(frames).movie.data).mean(axis=0)
    assert_allclose(mean[:, 3:-3], still.data.mean(axis=0)[:, 3:-3], rtol=0.15)
