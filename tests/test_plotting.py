from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

from skspike import SpikeResult
from skspike._core.field import FieldOfView
from skspike.datasets import simulate
from skspike.plotting import plot_comparison, plot_motion, plot_neuron, plot_raster


@pytest.fixture
def result():
    truth = simulate(600, 3, spike_rate=1, random_state=0)
    return SpikeResult(
        counts=truth.counts,
        expected_counts=truth.counts * 1.0,
        probability=(truth.counts > 0) * 1.0,
        calcium=truth.calcium,
        fluorescence=truth.dff,
        baseline=truth.baseline,
        denoised=truth.denoised,
        times=truth.times,
        spike_times=truth.spike_times,
        frame_rate=30.0,
        names=("a", "b", "c"),
        parameters=truth.parameters,
        quality=np.ones(3),
        log_likelihood=np.zeros(3),
        warnings=((),) * 3,
        settings={"units": "dff"},
    )


@pytest.fixture
def ax():
    return Figure().subplots()


def drawn(ax, label):
    return next(artist for artist in ax.get_children() if artist.get_label() == label)


def ticks(ax, label):
    return [segment[0, 0] for segment in drawn(ax, label).get_segments()]


def test_neuron_shows_its_own_traces_and_spikes(result, ax):
    plot_neuron(result, "b", recorded=[2.0, 19.0], stop=10, ax=ax).figure.draw_without_rendering()
    np.testing.assert_array_equal(drawn(ax, "Trace").get_ydata(), result.fluorescence[:301, 1])
    np.testing.assert_array_equal(drawn(ax, "Fit").get_ydata(), result.denoised[:301, 1])
    assert ticks(ax, "Inferred spikes") == [time for time in result.spike_times[1] if time <= 10]
    assert ticks(ax, "Recorded spikes") == [2.0]
    assert ax.get_ylabel() == "ΔF/F"


def test_trials_on_a_restarting_clock_are_laid_end_to_end(result, ax):
    early = result.spike_times[0] - 0.01  # within their frames, as SMC's are
    restarted = np.sort(early - 10 * (early > result.times[299]))
    trials = replace(
        result.select(0), times=np.tile(result.times[:300], 2), spike_times=(restarted,)
    )
    plot_neuron(trials, recorded=[[1.0], [2.0]], ax=ax)
    assert ticks(ax, "Recorded spikes") == pytest.approx([1, 12])
    assert ticks(ax, "Inferred spikes") == pytest.approx(early)
    assert np.isnan(drawn(ax, "Trace").get_ydata()[300])
    with pytest.raises(ValueError, match="each of the 2 trials"):
        plot_neuron(trials, recorded=[1.0, 2.0], ax=ax)


def test_a_neuron_without_data_is_drawn_empty(result, ax):
    nothing = np.full((600, 3), np.nan)
    plot_neuron(replace(result, fluorescence=nothing, baseline=nothing, denoised=nothing), ax=ax)
    assert np.isnan(drawn(ax, "Trace").get_ydata()).all()
    assert np.isnan(drawn(ax, "Fit").get_ydata()).all()
    assert np.isfinite(ax.get_ylim()).all()


def test_raster_has_a_row_for_each_neuron(result, ax):
    times, heights = plot_raster(result, ax=ax).lines[0].get_data()
    for row, train in enumerate(result.spike_times):
        np.testing.assert_array_equal(times[::3][np.rint(heights[::3]) == row], train)
    assert [label.get_text() for label in ax.get_yticklabels()] == ["a", "b", "c"]


@pytest.mark.parametrize(
    ("options", "message"),
    [({"neuron": "z"}, "no neuron 'z'"), ({"neuron": 3}, "0 to 2"), ({"start": 99}, "covers 0 to")],
)
def test_bad_requests_are_refused(result, ax, options, message):
    with pytest.raises(ValueError, match=message):
        plot_neuron(result, ax=ax, **options)


@pytest.mark.parametrize("plot", [plot_neuron, plot_raster, plot_motion])
def test_removed_frames_are_shaded(result, ax, plot):
    view = FieldOfView(shape=(8, 8), shifts=np.zeros((600, 2)))
    cleaning = {"artefacts": [["flash", 30, 60], ["step", 300, 300]]}
    plot(replace(result, settings={"cleaning": cleaning}, fields_of_view=(view,)), ax=ax)
    spans = [path.get_extents().intervalx for path in drawn(ax, "Removed").get_paths()]
    np.testing.assert_allclose(spans, np.array([[29.5, 59.5], [299.5, 299.5]]) / 30)


def test_motion_is_drawn_by_direction(result, ax):
    shifts = np.random.default_rng(0).normal(size=(600, 2))
    plot_motion(replace(result, fields_of_view=(FieldOfView(shape=(8, 8), shifts=shifts),)), ax=ax)
    np.testing.assert_array_equal(drawn(ax, "Right").get_ydata(), shifts[:, 1])
    with pytest.raises(ValueError, match="no shifts"):
        plot_motion(result)


def test_pauses_between_trials_can_be_closed(result, ax):
    def paused(times):
        return times + 100 * (times > result.times[299])

    spike_times = tuple(map(paused, result.spike_times))
    in_trials = replace(result, times=paused(result.times), spike_times=spike_times)
    plot_neuron(in_trials, recorded=[2.0, 50.0, 115.0], close_pauses=True, ax=ax)
    assert ax.get_xlim()[1] == pytest.approx(result.times[-1])
    assert ticks(ax, "Recorded spikes") == pytest.approx([2.0, 15.0])
    assert ticks(ax, "Inferred spikes") == pytest.approx(result.spike_times[0])


def test_comparison_joins_each_neurons_scores_even_without_names(ax):
    scores = {"estimator": ["z", "a"] * 3, "recall": [0.1, 0.2, 0.3, np.nan, 0.8, 0.6]}
    plot_comparison(pd.DataFrame(scores).assign(dataset="", neuron=""), "recall", ax=ax)
    assert [label.get_text() for label in ax.get_xticklabels()] == ["z", "a"]
    np.testing.assert_array_equal(
        [line.get_ydata() for line in ax.lines][::2], [[0.1, 0.2], [0.8, 0.6]]
    )
    assert [bar[0, 1] for bar in drawn(ax, "Median").get_segments()] == pytest.approx([0.3, 0.4])
