"""Fit the model to recorded spikes."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from skspike._filter.fit import LogNormal, climb
from skspike._filter.lattice import single_train
from skspike._method import Prior
from skspike._model import Parameters, Trace
from skspike._statistics import frame_noise, trial_levels
from skspike.indicators import Indicator

# For each fitted parameter, the prior's width in natural logarithms.
_SPREADS = {
    "amplitude": 1.5,
    "decay_time": 0.7,
    "rise_time": 0.7,
    "noise": 0.5,
    "drift": 1.0,
    "saturation": 1.0,
    "quadratic": 1.0,
    "calcium_noise": 1.0,
    "amplitude_jitter": 0.5,
    "shot_noise": 1.0,
    "spike_rate": 2.0,
    "burst_rate": 1.0,
}


def fit_to_spikes(trace: Trace, start: Parameters, spreads: dict[str, float]) -> Parameters:
    """Fit the parameters named in `spreads` to the frames whose spikes were recorded."""
    assert trace.spikes is not None
    known = ~np.isnan(trace.spikes)
    # Each stretch of recorded frames is a trial, since the calcium before it is unknown.
    opens = known & ~np.roll(known, 1)
    opens[trace.bounds[:-1]] = True
    bounds = np.append(np.flatnonzero(opens[known] | (np.arange(known.sum()) == 0)), known.sum())
    dff = (trace.dff - trial_levels(trace.dff, trace.bounds))[known]
    lattice = single_train(trace.spikes[known], bounds)
    names = tuple(name for name in spreads if getattr(start, name) > 0)
    prior = LogNormal(
        names,
        np.log([getattr(start, name) for name in names]),
        np.diag([spreads[name] ** -2.0 for name in names]),
    )
    recorded = Trace(dff, bounds, trace.interval)
    return climb(recorded, lambda _: lattice, start, prior, n_steps=100, tolerance=0.01)[0]


def fit_indicator(trace: Trace, prior: Prior) -> Indicator:
    """Return the indicator that best explains a trace, given its recorded spikes."""
    spreads = {name: width for name, width in _SPREADS.items() if name not in prior.fixed}
    model = fit_to_spikes(trace, prior.start(frame_noise(trace.dff)), spreads)
    values = {**model._asdict(), "noise": model.noise * (30 * trace.interval) ** 0.5}
    return replace(prior.indicator, **values, amplitude_spread=0.0, decay_spread=0.0)


def pool_indicators(taught: Sequence[Indicator | None], prior: Indicator) -> Indicator:
    """Return what the recorded neurons teach about the others."""
    fitted = [indicator for indicator in taught if indicator is not None]
    if not fitted:
        return prior
    medians = {
        name: float(np.median([getattr(indicator, name) for indicator in fitted]))
        for name in Parameters._fields
    }
    return replace(prior, **medians, name=f"{prior.name}, supervised")
