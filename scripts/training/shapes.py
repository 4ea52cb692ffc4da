"""Fit the limits by which smoothed traces and rhythms are recognised. No recorded spike is used."""

import numpy as np
from _conditions import generator_for
from scipy.ndimage import gaussian_filter1d, uniform_filter1d

from skspike import Indicator
from skspike._engine.calibration.features import fit_ordinary
from skspike._engine.calibration.likelihood import Likelihood
from skspike._engine.diagnosis import first_frames, white_share
from skspike._engine.method import Prior
from skspike._engine.shape import find_rhythm
from skspike._input.screening import turning_share
from skspike._model.parameters import Trace
from skspike.datasets import simulate
from training.examples import fitted_indicators, log_uniform

_RARE = 0.01  # the share of traces that may lie beyond a limit
_N_PACEMAKERS = _N_BRIGHT = 150
_CALLED_SMOOTHED = 0.001  # the share of unfiltered traces, which then get no trust at all


def fit_plain_rhythm(examples):
    """Return the depth of rhythm that few traces exceed, among those that spikes do not explain."""
    traces = [e.likelihood.excerpt for e in examples if e.ordinary.gain_over_noise <= 0]
    depths = [rhythm.depth if rhythm else 0.0 for rhythm in map(find_rhythm, traces)]
    return np.quantile(depths, 1 - _RARE)


def fit_plain_gain(effort):
    """Return the gain over noise in a second that few fits exceed if they miss a pacemaker."""
    gains = [0.0]
    for i in range(max(round(effort * _N_PACEMAKERS), 4)):
        trace, indicator, n_spikes = _pacemaker(generator_for(f"pacemaker {i}"))
        likelihood = Likelihood(trace, Prior(indicator, {}))
        fit = fit_ordinary(likelihood)
        if 2 * fit.n_spikes < n_spikes:
            gains.append(fit.gain_over_noise / likelihood.duration)
    return np.quantile(gains, 1 - _RARE)


def _pacemaker(rng):
    indicator = Indicator.named(str(rng.choice(fitted_indicators())))
    frame_rate, rate = float(rng.choice([10, 15, 30, 60])), log_uniform(rng, 0.7, 8)
    regularity = log_uniform(rng, 0.03, 0.2) ** -2
    train = np.cumsum(rng.gamma(regularity, 1 / regularity / rate, round(80 * rate)))
    extra = rng.choice(train, rng.integers(len(train) // 10 + 1)) + 0.01  # now and then a doublet
    train = np.sort(np.append(train, extra))
    amplitude = indicator.amplitude * rng.lognormal(0, 0.35)
    cell = simulate(
        round(60 * frame_rate),
        frame_rate=frame_rate,
        indicator=indicator,
        amplitude=amplitude,
        noise=amplitude / log_uniform(rng, 2, 15),
        spikes=[train[train < 59]],
        variability=bool(rng.integers(2)),
        random_state=rng,
    )
    settled = slice(round(5 * frame_rate), round(59 * frame_rate))
    dff = cell.dff[settled, 0].copy()
    trace = Trace(dff, np.array([0, len(dff)]), 1 / frame_rate)
    return trace, indicator, cell.counts[settled].sum()


def fit_smoothing(examples, effort):
    """Return the most that smoothed traces turn, and the least white share of unfiltered ones.

    Those are simulated, since a real trace may have been filtered.
    """
    real = [e.likelihood.excerpt for e in examples if e.kind == "real" and not e.is_spoiled]
    rng = generator_for("smoothing")
    rough = max(turning_share(_smooth(first_frames(trace), rng)) for trace in real)
    fits = [(e.likelihood.excerpt, e.ordinary.model) for e in examples if e.kind != "real"]
    fits += [_fit_bright_cell(rng) for _ in range(round(effort * _N_BRIGHT))]
    excerpts = [(first_frames(trace), model) for trace, model in fits]
    shares = [
        white_share(t, model) if turning_share(t.dff) <= rough else 1.0 for t, model in excerpts
    ]
    return {"rough": rough, "least_white_share": np.quantile(shares, _CALLED_SMOOTHED)}


def _fit_bright_cell(rng):
    """Return a trace whose white noise is small beside its other fluctuations, and its model."""
    indicator = Indicator.named(str(rng.choice(fitted_indicators())))
    cell = simulate(
        1500,
        frame_rate=float(rng.choice([5, 10, 20, 30])),
        indicator=indicator,
        noise=log_uniform(rng, 0.001, 0.01),
        spikes="bursty",
        variability=True,
        random_state=rng,
    )
    trace = Trace(cell.dff[:, 0].copy(), np.array([0, 1500]), 1 / cell.frame_rate)
    return trace, fit_ordinary(Likelihood(trace, Prior(indicator, {}))).model


def _smooth(trace, rng):
    """Filter a trace with a running mean or a Gaussian, or interpolate it."""
    dff = trace.dff[~np.isnan(trace.dff)]
    frames, stride = np.arange(len(dff)), rng.integers(2, 5)
    choices = (
        uniform_filter1d(dff, rng.integers(3, 10)),
        gaussian_filter1d(dff, rng.uniform(1, 3)),
        np.interp(frames, frames[::stride], dff[::stride]),
    )
    return choices[rng.integers(len(choices))]
