import numpy as np
import pandas as pd
import pytest
import sklearn
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

from skspike import TraceWarning
from skspike.preprocessing import DeltaFOverF, Detrender, NeuropilSubtractor

RATE = 10
TIMES = np.arange(6000) / RATE
DFF = np.where(TIMES % 20 >= 10, np.exp(-(TIMES % 10)), 0)[:, None]
BLEACHING = 100 * np.exp(-TIMES / 1500)[:, None]
NOISE = np.random.default_rng(0).normal(size=DFF.shape)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("step", [DeltaFOverF(30), Detrender(30, keep_level=True)])
def test_estimator_checks(step):
    order = ("check_methods_sample_order_invariance", "check_methods_subset_invariance")
    check_estimator(step, expected_failed_checks=dict.fromkeys(order, "Frames are a sequence."))


@pytest.mark.filterwarnings("ignore")
def test_estimator_checks_fail_only_for_want_of_column_pairs():
    results = check_estimator(NeuropilSubtractor(), on_fail=None)
    assert sum(result["status"] == "passed" for result in results) > 15
    for error in (result["exception"] for result in results if result["status"] == "failed"):
        assert "each neuron needs two" in f"{error} {error.__cause__} {error.__context__}"


def test_dff_follows_bleaching_through_noise():
    dff = DeltaFOverF(RATE).fit_transform(BLEACHING * (1 + DFF) + 3 * NOISE)
    assert np.abs((dff - DFF).reshape(10, -1).mean(axis=1)).max() < 0.03


def test_detrending_keeps_transients_and_on_request_the_level():
    trace = BLEACHING - 500 + 20 * DFF
    assert_allclose(Detrender(RATE).fit_transform(trace), 20 * DFF, atol=2)
    level = Detrender(RATE, keep_level=True).fit_transform(trace) - 20 * DFF
    assert_allclose(level, np.median(BLEACHING) - 500, atol=2)


@given(st.floats(1e-6, 1e6), st.sets(st.integers(0, 299), max_size=40))
def test_gain_is_irrelevant_and_nan_equals_a_dropped_frame(gain, missing):
    trace = (BLEACHING * (1 + DFF) + NOISE)[:301]
    seen = np.setdiff1d(np.arange(301), [frame for frame in missing if frame % 5])
    holed = np.full_like(trace, np.nan)
    holed[seen] = gain * trace[seen]
    step = DeltaFOverF(RATE, window=20)
    dff = step.fit_transform(holed)
    assert_array_equal(np.isnan(dff), np.isnan(holed))
    assert_allclose(dff[seen], step.fit_transform(trace[seen], times=TIMES[seen]), atol=1e-9)


@pytest.mark.parametrize("level", [-50, 0, 0.3])
def test_no_baseline_gives_nan_and_names_the_neuron(level):
    traces = pd.DataFrame(np.hstack([100 + NOISE, level + NOISE]), columns=["good", "dim"])
    with pytest.warns(TraceWarning, match="Neuron dim: the baseline is at or near zero"):
        dff = DeltaFOverF(RATE).fit_transform(traces)
    assert_array_equal(np.isnan(dff).mean(axis=0), [0, 1])


def test_a_baseline_that_sinks_through_zero_neither_flips_nor_inflates():
    with pytest.warns(TraceWarning, match="in some frames"):
        dff = DeltaFOverF(RATE).fit_transform(100 - TIMES[:, None] / 5 + 5 * DFF)
    assert np.isfinite(dff[:4000]).all()
    assert -0.2 < np.nanmin(dff) < np.nanmax(dff) < 3
    with pytest.warns(TraceWarning, match="may be inflated"):
        DeltaFOverF(RATE).fit_transform(2 + NOISE)


def test_neuropil_subtraction():
    traces = np.array([[10, 50, 20, np.nan], [16, 60, 30, 8], [10, 50, 20, 8]])
    assert_allclose(
        NeuropilSubtractor([0.1, 0]).fit_transform(traces), [[8, 50], [13, 60], [8, 50]]
    )
    with pytest.warns(TraceWarning, match="Neuron 0: .* at or below zero"):
        NeuropilSubtractor().fit_transform(traces)
    assert_allclose(NeuropilSubtractor(keep_level=True).fit_transform(traces)[:, 0], [10, 9, 10])


def test_a_pipeline_routes_trials_and_keeps_names():
    times = np.tile(TIMES[:200], 2)
    cell = np.repeat([100, 300], 200)[:, None] * (1 + DFF[:400])
    ring = 50 + 5 * NOISE[:400]
    traces = pd.DataFrame(np.hstack([cell + 0.7 * ring, ring]), columns=["soma", "ring"])
    steps = make_pipeline(NeuropilSubtractor(), DeltaFOverF(), Detrender())
    with sklearn.config_context(enable_metadata_routing=True):
        dff = steps.set_output(transform="pandas").fit_transform(traces, times=times)
        assert dff.equals(steps.transform(traces, times=times))
    assert list(dff.columns) == list(steps.get_feature_names_out()) == ["soma"]
    assert_allclose(dff, DFF[:400], atol=1e-3)


@pytest.mark.parametrize(
    ("step", "cause"),
    [
        (DeltaFOverF(), "frame rate is unknown"),
        (DeltaFOverF(RATE, window=0.1), "fewer than 3 frames"),
        (Detrender(RATE, percentile=101), "percentile"),
        (NeuropilSubtractor(-1), "coefficient"),
    ],
)
def test_bad_settings(step, cause):
    with pytest.raises(ValueError, match=cause):
        step.fit_transform(np.ones((50, 2)))
