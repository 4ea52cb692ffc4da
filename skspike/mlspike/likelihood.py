"""Blind calibration by the likelihood of the fluorescence."""

import numpy as np

from skspike._filter.constants import centre, select
from skspike._filter.fit import LogNormal, climb, measure_slope
from skspike._method import Prior
from skspike._model import Calibration, Trace
from skspike._statistics import frame_noise
from skspike.mlspike.sparse.forward import grow_lattice
from skspike.mlspike.sparse.solver import choose_search


def calibrate_likelihood(trace: Trace, prior: Prior, *, baseline: float | None) -> Calibration:
    """Find the most probable parameters."""
    start = prior.start(frame_noise(trace.dff))
    spreads = dict(amplitude=prior.indicator.amplitude_spread, decay_time=prior.indicator.decay_spread, noise=0.3, calcium_noise=1.0, amplitude_jitter=0.3, spike_rate=1.5, burst_rate=1.0)
    names = tuple(n for n, s in spreads.items() if s > 0 and n not in prior.fixed and getattr(start, n) > 0)
    if not names or trace.spikes is not None:
        return Calibration(start)
    belief = LogNormal(names, np.log([getattr(start, n) for n in names]), np.diag([10 / spreads[n] ** 2 for n in names]))
    part = select(centre(trace, baseline), np.arange(len(trace.dff)) < 8000)
    at = lambda m: measure_slope(part, grow_lattice(part, m, choose_search(m, trace.interval))[0], m, names)
    return Calibration(climb(at, at(start), belief, n_steps=10, tolerance=0.5).model)
