"""LiveMovie: as good as the offline steps, causal, in constant memory, and safe with bad images."""

import copy
import pickle
from dataclasses import fields, replace
from functools import cache

import numpy as np
import pytest

from skspike import LiveMovie, Recipe, TraceWarning, analyse, io
from skspike.datasets import simulate_movie
from skspike.imaging import extract_traces
from skspike.metrics import error_rate

RECIPE = Recipe(frame_rate=30, indicator="GCaMP8m", method="rfs", lag=2)
FIELD = simulate_movie(
    900, (48, 48), 5, indicator="GCaMP8m", spike_rate=1, motion=1.5, random_state=0
)
FIRST, LATER = np.split(np.asarray(FIELD.data), [600])


@cache
def calibrated():
    return LiveMovie(FIRST, RECIPE, FIELD.rois, n_jobs=1)


@pytest.fixture
def live(tmp_path):
    with (tmp_path / "record").open("w+b") as file:
        yield copy.deepcopy(calibrated(), {id(calibrated()._decided): file})


def play(live, images):
    results = [*map(live.push, images), live.flush()]
    return {
        f.name: np.concatenate([getattr(r, f.name) for r in results]) for f in fields(results[0])
    }


def errors(counts):
    times = np.arange(600, 600 + len(counts)) / 30
    true = [spikes[spikes > times[0]] for spikes in FIELD.spike_times]
    found = [np.repeat(times, column) for column in counts.T]
    return np.mean([error_rate(*pair, window=0.1) for pair in zip(true, found, strict=True)])


def test_a_moving_field_gives_the_offline_traces_and_its_spikes(live):
    decided = play(live, LATER)
    offline = extract_traces(FIELD.movie, FIELD.rois)
    assert errors(decided["counts"]) < 0.1
    assert np.nanstd(decided["dff"] - offline.dff[600:]) < 0.15 * np.nanstd(offline.dff)
    assert np.std(decided["shifts"] - offline.shifts[600:], axis=0).max() < 0.1
    assert not decided["missing"].any()


def test_nothing_depends_on_images_beyond_the_lag(live, tmp_path):
    with (tmp_path / "other").open("w+b") as file:
        other = copy.deepcopy(live, {id(live._decided): file})
        changed = play(other, [*LATER[:40], *LATER[200:220]])
    whole = play(live, LATER[:60])
    for name, values in whole.items():
        np.testing.assert_array_equal(changed[name][:38], values[:38], name)
    assert not np.array_equal(changed["denoised"][38], whole["denoised"][38])


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (np.zeros_like, "blank"),
        (lambda image: np.random.default_rng(0).permuted(image), "cannot be aligned"),
        (lambda image: np.roll(image, 20, axis=0), "cannot be aligned"),
        (lambda image: image + 300.0 * (np.arange(48) > 30)[:, None], "stripes"),
    ],
)
def test_a_spoilt_image_is_missing_and_says_so(live, spoil, message):
    with pytest.warns(TraceWarning, match=message):
        decided = play(live, [*LATER[:20], spoil(LATER[20]), None, *LATER[22:30]])
    assert np.flatnonzero(decided["missing"]).tolist() == [20, 21]
    assert np.isnan(decided["dff"][20]).all()


@pytest.mark.parametrize("factor", [1 / 255, 16.0])
def test_images_on_another_scale_are_refused_before_any_spike(live, factor):
    with pytest.warns(TraceWarning, match="brighter or dimmer"):
        assert not play(live, factor * LATER[:2])["counts"].any()
    with pytest.raises(ValueError, match="times as bright"):
        live.push(factor * LATER[2])
    assert not play(live, LATER[3:20])["missing"].any()


def test_what_was_pushed_is_saved_as_it_was_decided(live, tmp_path):
    trials = [play(live, [*LATER[:50], None, *LATER[51:80]]), play(live, LATER[150:220])]
    io.write_result(tmp_path / "live.npz", live.result())
    saved = io.read_result(tmp_path / "live.npz")
    for name, key in {
        "counts": "counts",
        "probability": "probability",
        "fluorescence": "dff",
    }.items():
        np.testing.assert_array_equal(getattr(saved, name), np.vstack([t[key] for t in trials]))
    assert saved.recipe == RECIPE
    assert len(saved.roi_pixels) == len(live.rois)


def test_memory_is_constant(live):
    sizes = []
    for images in ([*LATER, *LATER[:120]], LATER[:100]):  # it looks back over 1,001 images
        for image in images:
            live.push(image)
        sizes.append(len(pickle.dumps({**vars(live), "_decided": None})))
    assert sizes[1] - sizes[0] < 100


@pytest.mark.parametrize("change", [{"neuropil": 0.7}, {"inverted": True}])
def test_other_extractions_carry_on_too(change):
    movie = 200.0 - FIELD.data if "inverted" in change else FIELD.data
    recipe = replace(RECIPE, one_photon=False, **change)
    live = LiveMovie(movie[:600], recipe, FIELD.rois, n_jobs=1)
    dff = play(live, movie[600:700])["dff"]
    whole = analyse(movie, recipe, rois=FIELD.rois, n_jobs=1).fluorescence
    # On so bright a background a cell's own light is a guess, and more frames give another.
    scales = np.nanstd(live.calibration.fluorescence, axis=0) / np.nanstd(whole[:600], axis=0)
    offline = scales * whole[600:700]
    assert np.nanstd(dff - offline) < 0.15 * np.nanstd(offline)


@pytest.mark.parametrize(
    ("source", "settings", "message"),
    [
        (FIRST, {"method": "smc"}, "only 'rfs'"),
        (FIRST, {"baseline_window": 30}, "baseline_window= does not apply"),
        (FIRST, {"remove_shared": True}, "remove_shared= does not apply"),
        (FIRST[:, 0], {}, "not traces"),
    ],
)
def test_what_cannot_be_done_live_is_refused(source, settings, message):
    with pytest.raises(ValueError, match=message):
        LiveMovie(source, Recipe(frame_rate=30, **settings))


def test_an_image_of_another_shape_is_refused(live):
    with pytest.raises(ValueError, match=r"shape \(48, 48\)"):
        live.push(LATER[:2])
