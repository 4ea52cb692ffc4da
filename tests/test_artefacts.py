"""What happened to the whole field is removed, and what the cells did is not."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks

from skspike import (
    Indicator,
    MLSpikeEstimator,
    Recipe,
    TraceWarning,
    analyse,
    infer_spikes,
    io,
)
from skspike._core.timeline import Timeline
from skspike._core.traces import positions
from skspike.cli import main
from skspike.preprocessing import ArtefactRemover, DeltaFOverF
from skspike.workflow._cleaning import clean

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

FRAMES = np.arange(1800)[:, None]
SECONDS = FRAMES / 30
NOISE = 0.03
SEED = 0
GAINS = np.linspace(0.5, 1.5, 12)


def field(rate=0.4, n_cells=12, seed=SEED):
    """Return ΔF/F at 30 Hz and its counts, for a firing rate in Hz that may vary by frame."""
    rng = np.random.default_rng(seed)
    counts = rng.poisson(np.broadcast_to(rate / 30, (len(FRAMES), n_cells)))
    counts[:5] = 0
    calcium = lfilter([1], [1, -np.exp(-1 / 15)], counts, axis=0)
    return 0.25 * calcium + rng.normal(0, NOISE, counts.shape), counts


def on(length, every=300):
    return (FRAMES % every >= 100) & (FRAMES % every < 100 + length)


def remover(**arguments):
    return ArtefactRemover(**{"frame_rate": 30, "indicator": "GCaMP6f", **arguments})


def cleaned_traces(values, indicator="GCaMP6f", frame_rate=30, **settings):
    traces = io.Traces(values=values, names=positions(values.shape[1]), frame_rate=frame_rate)
    return clean(traces, Recipe(indicator=indicator, **settings))


def doubts_of(traces):
    return {(doubt.kind, doubt.trust) for of_cell in traces.doubts for doubt in of_cell}


def kinds(artefacts):
    return {artefact.kind for artefact in artefacts}


@pytest.fixture(autouse=True)
def caught():
    with TraceWarning.collect() as warnings:
        yield warnings


DFF, COUNTS = field()
LIGHT = 1 + DFF
SPOILED = {
    "flash": LIGHT + GAINS * on(3),
    "light": LIGHT + 0.3 * GAINS * on(60),
    "dark": LIGHT * ~on(4),
    "dip": LIGHT * (1 - 0.2 * GAINS * lfilter([0.4], [1, -0.6], on(60, 450), axis=0)),
    "step": LIGHT * np.where(FRAMES < 1000, 1, 1.6),
    "ripple": LIGHT + 0.1 * GAINS * np.sin(2 * np.pi * 0.6 * SECONDS + 6 * GAINS),
}
IN_UNITS = {"raw": lambda light: 400 * light, "dff": lambda light: light - 1}


@pytest.mark.parametrize("units", IN_UNITS)
@pytest.mark.parametrize("kind", SPOILED)
def test_each_artefact_is_named_and_undone(kind, units):
    spoiled, truth = IN_UNITS[units](SPOILED[kind]), IN_UNITS[units](LIGHT)
    spoiled.flags.writeable = False
    fitted = remover()
    cleaned = fitted.fit_transform(spoiled)
    assert kinds(fitted.artefacts_) == {kind} - {"ripple"}
    assert fitted.ripple_frequencies_ == pytest.approx([0.6] * (kind == "ripple"), abs=0.01)
    assert np.isnan(cleaned).mean() < 0.02
    errors = np.sqrt(np.nanmean((cleaned - truth) ** 2, axis=0)) / (400 if units == "raw" else 1)
    assert errors.mean() < 0.5 * NOISE
    np.testing.assert_array_equal(fitted.transform(spoiled), cleaned)


@pytest.mark.parametrize("kind", SPOILED)
def test_spikes_are_those_of_the_clean_field(kind):
    result = infer_spikes(400 * SPOILED[kind], 30, "GCaMP6f")
    assert np.abs(result.counts.sum(axis=0) - COUNTS.sum(axis=0)).sum() < 0.1 * COUNTS.sum()
    assert result.cleaning_summary.startswith("Removed")


def test_artefacts_are_found_together_and_placed_to_the_frame():
    spoiled = (SPOILED["flash"] + 0.3 * GAINS * np.roll(on(45), 100)) * ~np.roll(on(4, 900), -50)
    fitted = remover().fit(400 * spoiled * np.where(FRAMES < 900, 1, 0.6))
    expected = [("flash", start, start + 3) for start in range(100, 1800, 300)]
    expected += [("light", start, start + 45) for start in range(200, 1800, 300)]
    expected += [("dark", 50, 54), ("dark", 950, 954), ("step", 900, 900)]
    assert sorted(fitted.artefacts_) == sorted(expected)
    assert fitted.trial_starts_.tolist() == [900]


def test_frames_that_are_lit_in_part_go_with_their_flash():
    late_rows = np.roll(on(3), 1) * (GAINS > 1.3) + on(3) * (GAINS <= 1.3)
    cleaned = remover().fit_transform(DFF + late_rows)
    assert np.nanmax(np.abs(cleaned - DFF)) == 0


@pytest.mark.parametrize("length", [3, 60])
def test_the_response_to_a_light_survives_it(length):
    # It takes many cells to show that their calcium goes on, as it would not after a join.
    dff, _ = field(0.3 + 15 * np.roll(on(3), 2), n_cells=48)
    cleaned = remover().fit_transform(dff + np.repeat(GAINS, 4) * on(length))
    assert np.isnan(cleaned).mean() < 0.03
    assert np.sqrt(np.nanmean((cleaned - dff) ** 2)) < NOISE


def test_a_step_in_level_is_not_taken_for_one_in_gain():
    cleaned = remover().fit_transform(400 * (LIGHT + 0.6 * GAINS * (FRAMES >= 1000)))
    assert np.std(cleaned / 400 - LIGHT) < 0.5 * NOISE


@pytest.mark.parametrize("gain", [1.6, 0.6])
def test_a_step_that_a_running_baseline_has_smeared_is_undone_once_it_is_named(gain):
    light = np.vstack([LIGHT, LIGHT, LIGHT])
    light[2500:] *= gain
    dff = DeltaFOverF(30).fit_transform(light)
    # The baseline catches up no faster than calcium could.
    assert ("possible_artefact", "rate") in doubts_of(cleaned_traces(dff))
    cleaned = remover(artefacts="step").fit_transform(dff)
    assert np.nanstd(cleaned - np.vstack([DFF] * 3)) < 1.5 * NOISE < np.std(dff) / 4


def test_a_fast_ripple_whose_frequency_wanders_is_no_train_of_flashes():
    ripple = 0.2 * GAINS * np.sin(2 * np.pi * (7 * SECONDS + 0.3 * np.sin(SECONDS / 20)))
    fitted = remover(artefacts="ripple")
    assert np.std(fitted.fit_transform(DFF + ripple) - DFF) < 0.5 * NOISE
    assert not fitted.artefacts_


def test_trials_and_dropped_frames_hide_no_flash_and_make_no_step():
    kept = FRAMES[:, 0] % 37 != 0
    trial = FRAMES // 450
    times = (SECONDS + 20 * trial)[kept, 0]
    fitted = remover(frame_rate=None).fit((SPOILED["flash"] - 1 + trial % 2)[kept], times=times)
    assert [artefact.kind for artefact in fitted.artefacts_] == ["flash"] * 6


@pytest.mark.parametrize(
    "rate",
    [
        pytest.param(0.3 + 80 * on(1, 170), id="bursts"),
        pytest.param(0.3 + 15 * on(90, 240), id="blocks"),
        pytest.param(0.3 + 30 * (FRAMES > 700), id="seizure"),
        pytest.param(4 + 4 * np.sin(2 * np.pi * 0.6 * SECONDS), id="rhythm"),
        pytest.param(10.0 * ~on(75, 450), id="pauses"),
        pytest.param(0.2 + 10 * (FRAMES < 900), id="silencing"),
        pytest.param((FRAMES > 900) * (10 + 100 * (FRAMES < 903)), id="adapting"),
        pytest.param(0.1 + 30 * (FRAMES % 8 == 0), id="driven"),
    ],
)
@pytest.mark.parametrize("n_cells", [1, 3, 40])
def test_synchrony_is_left_alone(rate, n_cells):
    raw = 400 * (1 + field(rate, n_cells)[0]) * np.exp(-SECONDS / 300)
    np.testing.assert_array_equal(remover().fit_transform(raw), raw)


@pytest.mark.parametrize("stride", [1, 3, 6])
@pytest.mark.parametrize("washes_out", [False, True])
def test_calcium_that_needs_no_spikes_is_left_alone(stride, washes_out):
    plateau = lfilter([0.05], [1, -0.95], (FRAMES > 900) ^ washes_out, axis=0)
    dff = (DFF + 1.5 * GAINS * plateau)[::stride]
    np.testing.assert_array_equal(remover(frame_rate=30 / stride).fit_transform(dff), dff)


def test_network_bursts_lose_no_trust_unless_they_are_subtracted():
    dff, _ = field(0.1 + 100 * on(4, 200))
    assert doubts_of(cleaned_traces(dff, remove_shared=True)) >= {("shared_signal", "rate")}
    cleaned = cleaned_traces(dff)
    assert cleaned.cleaning["shared_fraction"] > 0.5
    assert not doubts_of(cleaned)


def test_what_may_be_firing_stays_until_the_user_names_it():
    raw = 400 * (LIGHT * (1 + 0.6 * GAINS * (FRAMES >= 900)))[::6]
    left = cleaned_traces(raw, frame_rate=5)
    np.testing.assert_array_equal(left.values, raw)
    assert ("possible_artefact", "rate") in doubts_of(left)
    assert "1 step in brightness, at 30.0 s" in left.doubts[0][0]
    assert "artefacts='step'" in left.doubts[0][0]
    named = cleaned_traces(raw, frame_rate=5, artefacts="dip, step")
    assert np.nanstd(named.values / 400 - LIGHT[::6]) < NOISE
    assert not doubts_of(named)


def test_naming_a_kind_removes_no_firing_that_shows_itself():
    dff, _ = field(0.2 + 10 * (FRAMES > 900) + 80 * on(1, 170))
    fitted = remover(artefacts=("flash", "light", "dip", "step", "ripple"))
    np.testing.assert_array_equal(fitted.fit_transform(dff), dff)


def with_rings(dff, gain=1.0, added=0.0):
    """Return suite2p's traces at 5 Hz. The rings catch a little of the cells' light."""
    noise = np.random.default_rng(SEED).normal(0, 0.003, dff.shape)
    rings = 100 * (1 + 0.2 * dff.mean(axis=1, keepdims=True) + noise)
    cells = ((300 * (1 + dff) + 0.7 * rings) * gain + added)[::6]
    rings = (rings * gain + added)[::6]
    known = {"fluorescence": cells, "neuropil": rings, "units": "raw"}
    return io.Traces(values=cells - 0.7 * rings, names=positions(12), frame_rate=5, **known)


@pytest.mark.parametrize(
    ("change", "summary"),
    [
        ({"gain": np.interp(FRAMES, [900, 960], [1, 1.6])}, "Removed 1 step in brightness."),
        ({"added": 900 * on(6)}, "Removed 6 flashes."),
        ({"added": 600 * on(60)}, "Removed 6 spells of stray light."),
        ({"added": 200 * (1 + np.sin(1.4 * np.pi * SECONDS))}, "Removed a ripple at 0.7 Hz."),
    ],
)
def test_the_background_tells_what_the_traces_cannot(change, summary, tmp_path):
    traces, recipe = with_rings(DFF, **change), Recipe(indicator="GCaMP8m")
    cleaned = clean(traces, recipe)
    assert cleaned.cleaning["summary"] == summary
    assert not clean(replace(traces, neuropil=None), recipe).cleaning["summary"]
    for name in "traces.csv", "traces.npz":
        io.write_traces(tmp_path / name, traces)
        saved = clean(io.read_traces(tmp_path / name), recipe)
        np.testing.assert_allclose(saved.values, cleaned.values)


def test_a_background_that_starts_dim_is_no_step():
    traces = with_rings(DFF, gain=np.where(FRAMES < 6, 0.9, 1))
    assert "step" not in clean(traces, Recipe(indicator="GCaMP6f")).cleaning["summary"]


def test_the_background_clears_firing_that_a_flash_sets_off():
    traces = with_rings(DFF + GAINS * (FRAMES >= 900), added=500 * (FRAMES // 6 == 150))
    cleaned = clean(traces, Recipe(indicator="GCaMP8m"))
    np.testing.assert_array_equal(cleaned.values[152:], traces.values[152:])
    assert not doubts_of(cleaned)


@pytest.mark.parametrize("n_frames", [2, 15])
def test_trials_laid_end_to_end_keep_their_responses(n_frames):
    dff, _ = field(0.1 + 120 * (90 - n_frames == FRAMES % 180))
    trials = dff[FRAMES[:, 0] % 180 < 90]
    left = cleaned_traces(trials)
    np.testing.assert_array_equal(left.values, trials)
    if n_frames == 2:  # as sharp as a flash
        assert "trial_frames" in left.doubts[0][0]
    told = cleaned_traces(trials, trial_frames=90)
    np.testing.assert_array_equal(told.values, trials)
    assert told.timeline.frame_bounds.tolist() == list(range(0, 901, 90))
    assert not doubts_of(told)


@pytest.mark.parametrize("stride", [1, 3])
def test_trials_of_unequal_length_keep_their_responses(stride):
    dff, _ = field(0.1 + 20 * (FRAMES % 180 >= 60))
    ends = np.random.default_rng(SEED).integers(80, 130, 10)
    trials = dff[FRAMES[:, 0] % 180 < np.repeat(ends, 180)][::stride]
    np.testing.assert_array_equal(remover(frame_rate=30 / stride).fit_transform(trials), trials)


def test_the_order_of_the_columns_changes_nothing():
    rng = np.random.default_rng(SEED)
    spoiled = (1 + field(n_cells=80)[0]) * (1 - 0.2 * rng.uniform(0.5, 1.5, 80) * on(60, 450))
    spoiled += 0.1 * np.sin(4 * SECONDS + rng.uniform(0, 6, 80))
    order, fitted = rng.permutation(80), remover()
    cleaned = fitted.fit_transform(400 * spoiled)
    assert len(fitted.artefacts_) == 4
    assert len(fitted.ripple_frequencies_) == 1
    np.testing.assert_allclose(fitted.transform(400 * spoiled[:, order]), cleaned[:, order], 1e-12)


def test_a_correction_hides_no_clipping():
    bursts = lfilter([3], [1, -0.95], 50 * np.arange(12) + 20 == FRAMES % 600, axis=0)
    cleaned = cleaned_traces(np.minimum(400 * (SPOILED["ripple"] + bursts), 850))
    assert cleaned.cleaning["ripples"]
    assert all(("clipped", "rate") in [(d.kind, d.trust) for d in of] for of in cleaned.doubts)


@pytest.mark.parametrize("threshold", [0, 2 * NOISE])
def test_thresholded_traces_are_named_and_not_altered(threshold):
    zeroed = np.where(threshold < DFF, DFF, 0)[:, :4]
    cleaned = cleaned_traces(zeroed)
    np.testing.assert_array_equal(cleaned.values, zeroed)
    assert doubts_of(cleaned) == {("thresholded", "none")}
    assert not doubts_of(cleaned_traces(400 * LIGHT * ~on(20, 150)))


@pytest.mark.parametrize("kind", ["flash", "dark"])
def test_one_trace_shows_some_artefacts(kind):
    assert kinds(remover().fit(400 * SPOILED[kind][:, -1:]).artefacts_) == {kind}


# A rise without more noise is much like firing, and so is removed in only a third of such traces.
@pytest.mark.parametrize(
    ("gain", "added", "share"), [(0.6, 0, 0.5), (1.6, 0, 0.5), (1, 0.6, 0.1), (1, -0.4, 0.5)]
)
def test_one_trace_often_shows_a_step(gain, added, share):
    light = 1 + field(n_cells=40)[0]
    raw = 400 * np.where(FRAMES < 1000, light, gain * light + added)
    # More gain brings more scatter, as firing does, and one cell has no others to agree with.
    search = remover(artefacts="step" if gain > 1 else None)
    found = [search.fit(trace[:, None]).artefacts_ for trace in raw.T]
    assert found.count((("step", 1000, 1000),)) >= share * len(found)


def test_the_first_fall_of_a_sudden_burst_is_no_flash():
    for seed in range(SEED, SEED + 20):
        raw = 400 * (1 + field(0.3 + 80 * on(1, 170), 40, seed)[0])
        assert remover().fit(raw).artefacts_ == ()


def test_a_run_of_zeros_is_missing_but_a_count_of_zero_is_not():
    assert remover().fit(np.where(on(10, 1800), 0, DFF[:, :1])).artefacts_ == (("dark", 100, 110),)
    photons = np.random.default_rng(SEED).poisson(0.5 * LIGHT[:, :3])
    assert "dark" not in kinds(remover().fit(photons).artefacts_)


def test_shared_background_lowers_the_trust_and_goes_only_on_request():
    white = np.random.default_rng(SEED + 1).normal(0, 1, FRAMES.shape)
    background = lfilter([0.015], np.convolve([1, -0.95], [1, -0.7]), white, axis=0)
    spoiled = DFF + GAINS * background
    fitted = remover()
    np.testing.assert_array_equal(fitted.fit_transform(spoiled), spoiled)
    share = np.var(GAINS * background, axis=0) / np.var(spoiled, axis=0)
    assert np.abs(fitted.shared_fraction_ - share).mean() < 0.1
    assert remover().fit(DFF).shared_fraction_.max() < 0.1

    result = infer_spikes(spoiled[:, -4:], 30, "GCaMP6f")
    assert "spikes" not in result.trust
    assert all("shared_signal" in {doubt.kind for doubt in of} for of in result.warnings)
    left = remover(remove_shared=True).fit_transform(spoiled) - DFF
    assert left.std(axis=0).mean() < 0.3 * background.std()
    with pytest.raises(ValueError, match="at least 3 cells"):
        remover(remove_shared=True).fit(spoiled[:, :2])


def test_traces_are_turned_over_only_on_request():
    raw = 900 * (1 - 0.6 * DFF[:, :3] + on(3)) * np.exp(-SECONDS / 300)
    result = infer_spikes(raw, 30, "GCaMP6f", inverted=True)
    assert result.counts.sum(axis=0) == pytest.approx(COUNTS[:, :3].sum(axis=0), abs=2)
    assert kinds(result.artefacts) == {"flash"}
    dims = replace(Indicator.named("GCaMP6f"), inverted=True)
    np.testing.assert_allclose(cleaned_traces(raw, dims).values, result.fluorescence, 1e-6)

    left = cleaned_traces(raw)
    assert np.nanmax(np.abs(left.values - raw)) == 0
    assert all(any("inverted=True" in d and d.trust == "none" for d in of) for of in left.doubts)


def test_a_cell_that_points_the_other_way_gets_no_trust():
    result = infer_spikes(DFF[:, :3] * [1, 1, -1], 30, "GCaMP6f")
    assert result.trust.tolist() == ["spikes", "spikes", "none"]


def test_dips_with_a_slow_recovery_are_not_turned_over():
    assert not remover().fit(DFF - 0.6 * lfilter([1], [1, -0.95], on(1), axis=0)).inverted_


@pytest.mark.parametrize(
    "arguments",
    [
        {"exclude": [(1, 2), (10, 10.01)]},
        {"exclude": "1-2, 10-10.01"},
        {"exclude": (1, 2), "exclude_frames": 300},
        {"exclude_frames": "30-60,300"},
        {"exclude_frames": [300, (30, 60)]},
        {"exclude_frames": np.r_[30:61, 300]},
        {"exclude_frames": np.isin(FRAMES[:, 0], np.r_[30:61, 300])},
    ],
)
def test_frames_can_be_excluded_in_many_ways(arguments):
    cleaned = remover(detect=False, **arguments).fit_transform(SPOILED["flash"])
    assert np.flatnonzero(np.isnan(cleaned).any(axis=1)).tolist() == [*range(30, 61), 300]
    recipe = Recipe(**arguments)
    assert Recipe.from_toml(recipe.to_toml()) == recipe


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"exclude": "100-200"}, "holds no frame"),
        ({"exclude": "5-2"}, "earlier to a later"),
        ({"exclude": "soon"}, "spans of seconds"),
        ({"exclude": (0, 60)}, "Every frame"),
        ({"exclude_frames": [1800]}, "from 0 to 1799"),
        ({"exclude_frames": "1.5"}, "frame numbers"),
        ({"exclude_frames": np.ones(5, bool)}, "mask of 5 frames"),
        ({"inverted": "yes"}, "True or False"),
        ({"artefacts": "flashes"}, "'flash'"),
        ({"artefacts": "dip", "detect": False}, "search is off"),
        ({"trial_frames": 2.5}, "number of frames"),
    ],
)
def test_impossible_settings_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        remover(**arguments).fit(DFF)


def test_the_shared_signal_of_a_few_frames_is_refused():
    with pytest.raises(ValueError, match="remove_shared needs more than 12 frames"):
        remover(remove_shared=True).fit(DFF[:4])


def test_a_pipeline_needs_no_new_trial_after_a_step():
    pipeline = make_pipeline(remover(artefacts="step"), MLSpikeEstimator(30, "GCaMP6f"))
    raw = 400 * SPOILED["step"][:, :3]
    assert pipeline.fit(raw).predict(raw).sum(axis=0) == pytest.approx(
        COUNTS.sum(axis=0)[:3], abs=1
    )


def test_every_way_in_gives_one_result(tmp_path):
    table = pd.DataFrame(
        400 * SPOILED["step"][:, :3] + 400 * np.roll(on(3), 100), columns=list("abc")
    )
    direct = infer_spikes(table, 30, "GCaMP6f", exclude="1-2", artefacts="step", random_state=0)
    assert direct.names == ("a", "b", "c")
    assert direct.cleaning_summary == (
        "Left out 31 excluded frames; removed 6 flashes and 1 step in brightness."
    )
    np.save(tmp_path / "in.npy", table.to_numpy())
    words = f"infer {tmp_path}/in.npy --frame-rate 30 --indicator GCaMP6f --exclude 1-2"
    ran = CliRunner().invoke(
        main, [*words.split(), "--artefacts", "step", "-o", str(tmp_path / "out.npz")]
    )
    assert direct.cleaning_summary in ran.output
    for other in analyse(table, direct.recipe), io.read_result(tmp_path / "out.npz"):
        assert other.artefacts == direct.artefacts
        np.testing.assert_array_equal(other.counts, direct.counts)
    kept = analyse(table, replace(direct.recipe, remove_artefacts=False, artefacts=None))
    assert kinds(kept.artefacts) == {"excluded"}
    np.testing.assert_array_equal(kept.fluorescence[61:], table[61:])


def test_a_files_bad_frames_and_joins_are_used():
    values = np.where(FRAMES == 40, np.nan, DFF[:, :1] + 0.15 * (FRAMES >= 900))
    traces = io.Traces(values=values, names=("a",), frame_rate=30, bad_frames=(40,), joins=(900,))
    result = analyse(traces, Recipe(indicator="GCaMP6f"))
    assert result.artefacts == (("bad", 40, 41), ("join", 900, 900))
    assert result.baseline[900, 0] - result.baseline[899, 0] == pytest.approx(0.15, abs=0.04)


@settings(max_examples=25)
@given(st.integers(1, 400), st.integers(1, 5), st.sampled_from([1, 30]), st.integers(0, 10**6))
def test_odd_fields_are_cleaned_without_error_and_left_unaltered(n_frames, n_cells, rate, seed):
    rng = np.random.default_rng(seed)
    traces = rng.standard_cauchy((n_frames, n_cells)).cumsum(axis=0).round(rng.integers(-1, 3))
    traces[rng.random(traces.shape) < rng.choice([0, 0.1, 0.7])] = np.nan
    traces[:, rng.random(n_cells) < 0.2] = rng.choice([0, 5, np.nan])
    original = traces.copy()
    cleaned = remover(frame_rate=rate).fit_transform(traces)
    np.testing.assert_array_equal(traces, original)
    assert np.isnan(cleaned[np.isnan(traces)]).all()
    assert not np.isinf(cleaned).any()


@parametrize_with_checks([ArtefactRemover(30)])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


def test_an_estimator_alone_warns_once_and_names_the_remedy(caught):
    spoiled = SPOILED["flash"][:, :3] - 1
    estimator = MLSpikeEstimator(30, "GCaMP6f").fit(spoiled)
    estimator.predict(spoiled)
    estimator.predict(DFF[:, :3])
    estimator.predict(spoiled[:900])
    messages = [str(warning) for warning in caught if warning.kind == "artefact"]
    assert [message.split(",")[0] for message in messages] == [
        "The traces have 6 flashes",
        "The traces have 3 flashes",
    ]
    assert "ArtefactRemover" in messages[0]


def test_clipped_peaks_are_at_least_that_bright():
    bursts = 8 * on(1, 450)
    raw = 400 * (LIGHT[:, :1] + 0.25 * lfilter([1], [1, -np.exp(-1 / 15)], bursts, axis=0))
    known = {"amplitude": 0.25, "decay_time": 0.5, "rise_time": 0.0}
    result = infer_spikes(np.minimum(raw, 700), 30, "GCaMP6f", **known)
    assert {"clipped", "padding"} & kinds(result.warnings[0]) == {"clipped"}
    assert result.trust[0] != "spikes"
    assert result.denoised[raw >= 700].mean() > 700
    assert result.counts[np.roll(on(20, 450), -2)].sum() >= 0.6 * bursts.sum()


@pytest.mark.parametrize("n_dropped", [0, 6])
@pytest.mark.parametrize("jitter", [0.3, 0.6, 0.9])
def test_jittered_stamps_give_the_true_rate_and_drops(jitter, n_dropped):
    frames = np.delete(np.arange(3000), 400 * np.arange(1, n_dropped + 1))
    times = (frames + np.random.default_rng(SEED).uniform(0, jitter, len(frames))) / 30
    timeline = Timeline.build(len(frames), None, times)
    assert timeline.frame_rate == pytest.approx(30, rel=0.003)
    assert np.mean(timeline.steps != frames) < 0.02
    assert Timeline.build(len(frames), 30, times).n_steps == 3000
