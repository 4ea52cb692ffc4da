"""The response that all methods share."""

import numpy as np
import pytest
from hypothesis import assume, example, given
from hypothesis import strategies as st

from skspike import Indicator, MLSpikeEstimator, RFSBayesEstimator, SMCSpikeEstimator
from skspike._model.constants import scalar_constants
from skspike._model.parameters import Parameters
from skspike._model.response import tabulate_response
from skspike.datasets import simulate


@given(st.floats(-0.9, 1), st.floats(-0.2, 0.2))
@example(-0.2, 0.0)
@example(1.125, -0.125)
def test_the_response_follows_its_polynomial_and_holds_its_peak(quadratic, cubic):
    assume(quadratic + cubic <= 1 and quadratic + 2 * cubic > -1)
    model = Parameters(0.3, 1.0, 0.0, 0.1, 0.0, 1.0, quadratic=quadratic, cubic=cubic)
    calcium = np.linspace(0, 12, 12_001)
    polynomial = calcium + quadratic * (calcium**2 - calcium) + cubic * (calcium**3 - calcium)
    has_fallen = np.cumsum(np.diff(polynomial, prepend=0) < 0) > 0
    expected = 0.3 * np.where(has_fallen, polynomial[~has_fallen][-1], polynomial)
    found = tabulate_response(calcium, scalar_constants(model, 0.1), None)[0]
    np.testing.assert_allclose(found, expected, atol=1e-5)


@pytest.mark.parametrize("method", [MLSpikeEstimator, SMCSpikeEstimator, RFSBayesEstimator])
def test_every_method_holds_the_peak_of_a_negative_quadratic(method):
    # The polynomial peaks at three spikes and is negative beyond six. The burst has eight.
    dye = Indicator(amplitude=0.2, decay_time=1.0, quadratic=-0.2, calcium_noise=0, drift=0)
    truth = simulate(300, indicator=dye, spikes=[[1.01]], noise=0.01, random_state=0)
    calcium = np.append(np.zeros(150), 8 * np.exp(-np.arange(150) / 30))
    held = np.minimum(calcium, 3)
    X = truth.dff + 0.2 * (held - 0.2 * (held**2 - held))[:, None]
    known = {"amplitude": 0.2, "decay_time": 1.0, "noise": 0.01, "units": "dff"}
    result = method(30, dye, **known, random_state=0).fit(X).infer(X)
    assert result.calcium[150:180].max() > 3
    assert (result.denoised - result.baseline)[155:175] == pytest.approx(0.36, abs=0.03)
