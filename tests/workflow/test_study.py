"""Recordings on one calibration."""

import gc
import math
import weakref
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from skspike import Indicator, Recipe, StudyCalibration, TraceWarning, analyse, analyse_study
from skspike._engine.calibration import belief
from skspike.datasets import simulate, simulate_movie
from skspike.workflow import Analysis
from skspike.workflow._study.surveying import SpikeKind, SurveyedCell

DYE = Indicator.named("Fluo-4")
RECIPE = Recipe(frame_rate=10, indicator="Fluo-4")

pytestmark = pytest.mark.filterwarnings("ignore:Neuron", "ignore:.*spikes seem")


def bursting(per_burst, between, seed, n_cells=6, seconds=120, frame_rate=10, **model):
    """Return a table of the same cells each time, and the number of their spikes."""
    rng = np.random.default_rng(seed)
    spikes = [
        np.sort(
            np.concatenate(
                [rng.uniform(1, seconds - 1, rng.poisson(between * seconds))]
                + [t + rng.uniform(0, 0.6, rng.poisson(per_burst)) for t in range(5, seconds, 17)]
            )
        )
        for _ in range(n_cells)
    ]
    truth = simulate(
        seconds * frame_rate,
        n_cells,
        frame_rate=frame_rate,
        indicator=DYE,
        spikes=spikes,
        amplitude=DYE.amplitude * np.geomspace(0.75, 1.3, n_cells),
        random_state=rng,
        **model,
    )
    return pd.DataFrame(truth.dff).add_prefix("cell"), sum(map(len, spikes))


@pytest.fixture(scope="module")
def drug():
    cells = {"n_cells": 10, "variability": True}
    (before, few), (after, many) = bursting(4, 0.15, 0, **cells), bursting(12, 0, 1, **cells)
    return [before, after], many / few


@pytest.fixture(scope="module")
def short():
    return [bursting(n, 0.2, n, n_cells=2, seconds=40)[0] for n in (2, 8, 5)]


def effect(results):
    return results[1].expected_counts.sum() / results[0].expected_counts.sum()


@pytest.mark.parametrize("fields", [None, ["well", "well"]])
def test_longer_bursts_are_more_spikes_and_not_larger_ones(drug, fields):
    tables, true = drug
    assert effect(analyse_study(tables, RECIPE, fields=fields)) == pytest.approx(true, rel=0.2)


def test_an_unnamed_indicators_saturation_is_learned_and_kept(drug, tmp_path):
    (tables, true), unnamed = drug, Recipe(frame_rate=10)
    with pytest.warns(TraceWarning, match="No indicator is named"):
        results = analyse_study(tables, unnamed, fields=["a", "a"])
    assert effect(results) == pytest.approx(true, rel=0.2)
    assert 0.5 < results.calibration.saturation / DYE.saturation < 2
    results.calibration.save(tmp_path / "study.json")
    saved = StudyCalibration.load(tmp_path / "study.json")
    (joined,) = analyse_study(tables[1:], unnamed, fields=["a"], calibration=saved)
    assert joined.recipe == results[1].recipe == Recipe.from_toml(joined.recipe.to_toml())


def test_larger_spikes_are_not_more_spikes_and_are_said_to_be_in_doubt(drug):
    tables = [drug[0][0], 2 * drug[0][0]]
    with pytest.warns(TraceWarning, match="times as large as the study's"):
        shared = analyse_study(tables, RECIPE)
    alone = analyse_study(tables, RECIPE, calibration=False)
    assert effect(shared) == pytest.approx(effect(alone), rel=0.15)
    assert (shared[0].count_interval[1] > alone[0].count_interval[1]).all()


def test_no_effect_is_invented_between_rates_lengths_and_units():
    slow, few = bursting(4, 0.15, 2)
    fast, many = bursting(4, 0.15, 3, frame_rate=20, seconds=90)
    recipes = [RECIPE, replace(RECIPE, frame_rate=20, units="percent")]
    assert effect(analyse_study([slow, 100 * fast], recipes)) == pytest.approx(many / few, rel=0.2)


@pytest.mark.parametrize("method", ["mlspike", "smc", "rfs"])
def test_a_fields_cells_have_one_size_and_the_recipe_repeats_it(short, method):
    tables = [short[0], short[1][["cell1", "cell0"]]]
    first, second = analyse_study(tables, replace(RECIPE, method=method), fields=[1, 1])
    for name in ("amplitude", "decay_time"):
        np.testing.assert_allclose(first.parameters[name], second.parameters[name][::-1])
    again = analyse(tables[1], Recipe.from_toml(second.recipe.to_toml()))
    np.testing.assert_array_equal(again.expected_counts, second.expected_counts)
    assert again.recipe == second.recipe


def test_alone_or_turned_off_it_is_analyse(short):
    expected = analyse(short[0], RECIPE)
    for results in (
        analyse_study(short[:1], RECIPE),
        analyse_study(short, RECIPE, calibration=False),
    ):
        np.testing.assert_array_equal(results[0].expected_counts, expected.expected_counts)
        assert results[0].recipe == RECIPE


def test_a_later_recording_joins_a_saved_study_and_changes_nothing(short, tmp_path):
    silent = bursting(0, 0, 9, n_cells=2, seconds=40)[0]
    tables = [table.assign(cell1=silent[name]) for table, name in zip(short, silent, strict=False)]
    earlier = analyse_study(tables, RECIPE, fields=["a"] * 2)
    earlier.calibration.save(tmp_path / "study.json")
    saved = StudyCalibration.load(tmp_path / "study.json")
    later = analyse_study([*tables, short[2]], RECIPE, fields=["a"] * 3, calibration=saved)
    assert [result.recipe for result in later[:2]] == [result.recipe for result in earlier]
    assert later[2].parameters["amplitude"][0] == earlier[0].parameters["amplitude"][0]


@pytest.mark.parametrize("fields", [None, ["a", "a"]])
def test_a_silenced_recording_stays_silent_and_leaves_the_other_alone(drug, fields):
    before = drug[0][0]
    firing, silenced = analyse_study([before, bursting(0, 0, 4)[0]], RECIPE, fields=fields)
    assert firing.recipe == RECIPE
    assert silenced.expected_counts.sum() < 0.03 * firing.expected_counts.sum()


def test_transients_of_another_shape_are_calibrated_alone_and_said_to_be(drug):
    slow = bursting(4, 0.15, 5, decay_time=2.5 * DYE.decay_time)[0]
    with pytest.warns(TraceWarning, match=r"sources\[2\]: .* last 2\.\d times as long"):
        *alike, unlike = analyse_study([*drug[0], slow], RECIPE)
    assert "study" in [doubt.kind for doubt in unlike.recording_warnings]
    assert not any(result.recipe.study.unlike for result in alike)
    np.testing.assert_array_equal(unlike.expected_counts, analyse(slow, RECIPE).expected_counts)


def test_a_studys_recipe_is_not_forced_on_other_traces_with_the_same_names(short):
    recipe = analyse_study(short[:2], RECIPE, fields=["a", "a"])[0].recipe
    with pytest.warns(TraceWarning, match="for other traces"):
        other = analyse(short[2], recipe)
    np.testing.assert_array_equal(other.counts, analyse(short[2], RECIPE).counts)


@pytest.mark.parametrize(
    "change",
    [
        {"indicator": "GCaMP6s"},
        {"indicator": replace(DYE, amplitude=1)},
        {"cell_type": "interneuron"},
    ],
)
def test_a_studys_sizes_do_not_overrule_a_changed_indicator(short, change):
    recipe = analyse_study(short[:2], RECIPE, fields=["a", "a"])[0].recipe
    with pytest.warns(TraceWarning, match="for another indicator or cell_type"):
        changed = analyse(short[0], replace(recipe, **change))
    alone = analyse(short[0], replace(RECIPE, **change))
    np.testing.assert_array_equal(changed.expected_counts, alone.expected_counts)
    earlier = recipe.to_dict()
    del earlier["study"]["made_with"]
    sizes = analyse(short[0], Recipe.from_dict(earlier)).parameters["amplitude"]
    np.testing.assert_allclose(sizes, recipe.study.amplitude)


def test_unnamed_tables_of_a_field_must_have_as_many_cells(short):
    two, one = short[0].to_numpy(), short[1].to_numpy()[:, 1:]
    with pytest.raises(ValueError, match="'a' have 2 and 1 cells, and no names"):
        analyse_study([two, one], RECIPE, fields=["a", "a"])
    known = analyse_study([two, two[:300], one], RECIPE, fields=["a", "a", "b"]).calibration
    saved = StudyCalibration.from_dict(known.to_dict())
    with pytest.raises(ValueError, match="'a' have 2 and 1 cells, and no names"):
        analyse_study([one], RECIPE, fields=["a"], calibration=saved)


def test_a_given_amplitude_is_kept(short):
    for result in analyse_study(short, replace(RECIPE, amplitude=0.07), fields=[0, 0, 0]):
        np.testing.assert_array_equal(result.parameters["amplitude"], 0.07)


def test_no_cell_is_calibrated_twice(short, monkeypatch):
    fits, fit = [], belief.fit_ordinary
    monkeypatch.setattr(belief, "fit_ordinary", lambda *given: fits.append(1) or fit(*given))
    for table in short:
        analyse(table, RECIPE)
    one_by_one = len(fits)
    analyse_study(short, RECIPE)
    assert len(fits) == 2 * one_by_one


def test_a_run_can_let_go_of_its_movie():
    movie = simulate_movie(150, (32, 32), 3, frame_rate=10, random_state=0)
    whole = Analysis(movie.data, RECIPE, movie.rois)
    corrected = weakref.ref(whole.run("prepare").planes[0])
    light = whole.without_movie()
    gc.collect()
    assert corrected() is None
    expected = analyse(movie.data, RECIPE, rois=movie.rois)
    np.testing.assert_array_equal(light.result().expected_counts, expected.expected_counts)


def test_mistakes_are_named(short):
    with pytest.raises(TypeError, match="list of recordings"):
        analyse_study(short[0], RECIPE)
    with pytest.raises(ValueError, match="each of the 3 sources, but has 1"):
        analyse_study(short, RECIPE, fields="abc")
    with pytest.raises(TypeError, match="in the order of the sources"):
        analyse_study(short[:2], RECIPE, fields={"before": "a", "after": "a"})
    with pytest.raises(ValueError, match=r"sources\[1\]"):
        analyse_study([short[0], np.empty(0)], RECIPE)
    with pytest.warns(TraceWarning, match="each group has its own calibration"):
        analyse_study(short[:2], [RECIPE, replace(RECIPE, units="arbitrary")])
    with pytest.warns(TraceWarning, match="shares no cell's name"):
        analyse_study([short[0], short[1].add_prefix("x")], RECIPE, fields=["a", "a"])


def survey_of(amplitudes, doubt, kind="dye", firing=5.0):
    cells = (
        SurveyedCell(SpikeKind(kind), amplitude, 0.5, doubt, True, 0.03, firing)
        for amplitude in amplitudes
    )
    return {str(i): cell for i, cell in enumerate(cells)}


def ratio_left(*surveys):
    calibration = StudyCalibration().including(surveys, [None, None])
    small, large = (calibration.recipe_for(RECIPE, survey).study for survey in surveys)
    return large.amplitude[0] / small.amplitude[0]


@pytest.mark.parametrize(
    ("n_cells", "doubt", "firing", "kept"),
    [(50, 0.5, 10, 0), (10, 0.001, 10, 1), (1, 0.44, 10, 0.5), (50, 0.5, 5, 1), (50, 0.5, 2, 1)],
)
def test_a_difference_in_size_is_kept_unless_firing_can_have_caused_it(
    n_cells, doubt, firing, kept
):
    left = ratio_left(
        survey_of([0.1] * n_cells, doubt), survey_of([0.2] * n_cells, doubt, firing=firing)
    )
    assert math.log2(left) == pytest.approx(kept, abs=0.03)


@pytest.mark.parametrize(
    ("is_arbitrary", "noise", "is_kept"),
    [(False, 0.015, False), (True, 0.03, False), (True, 0.015, True)],
)
def test_a_fields_spikes_that_change_size_follow_their_noise_or_are_in_doubt(
    is_arbitrary, noise, is_kept
):
    first = SurveyedCell(SpikeKind("dye", "", is_arbitrary), 0.1, 0.5, 0.1, True, 0.03)
    later = first._replace(amplitude=0.2, noise=noise)
    surveys = [dict.fromkeys("abcdef", cell) for cell in (first, later)]
    calibration = StudyCalibration().including(surveys, ["x", "x"])
    small, large = (calibration.recipe_for(RECIPE, survey, "x").study for survey in surveys)
    if is_kept:
        assert small is large is None
    else:
        assert small.amplitude == large.amplitude
        assert small.is_unsettled
        assert large.is_unsettled


def test_other_indicators_and_other_kinds_of_cell_do_not_share():
    surveys = [survey_of([0.1] * 9, 0.3), survey_of([0.3] * 9, 0.3, "other")]
    surveys.append(survey_of([0.01] * 9, 1.5))
    calibration = StudyCalibration().including(surveys, [None] * 3)
    assert calibration.recipe_for(RECIPE, surveys[1]) == RECIPE
    assert calibration.recipe_for(RECIPE, surveys[2]).study.unlike.startswith("are 0.1")


@settings(max_examples=20, derandomize=True)
@given(st.lists(st.tuples(st.floats(0.05, 0.2), st.floats(0.05, 2)), min_size=2, max_size=5))
def test_the_order_of_recordings_changes_nothing(recordings):
    surveys = [survey_of([size, 2 * size], doubt) for size, doubt in recordings]
    forward, backward = (
        StudyCalibration().including(order, ["a"] * len(order))
        for order in (surveys, surveys[::-1])
    )
    assert forward == backward == StudyCalibration.from_dict(forward.to_dict())
