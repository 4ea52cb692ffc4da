"""Blind calibration by the likelihood of the fluorescence."""

import numpy as np

from skspike._filter.fit import LogNormal, climb
from skspike._method import Prior
from skspike._model import Calibration, Trace
from skspike._statistics import frame_noise, trial_levels
from skspike.mlspike.sparse.forward import Search, grow_lattice


def calibrate_likelihood(trace: Trace, prior: Prior, *, baseline: float | None) -> Calibration:
    """Find the most probable parameters."""
    start = prior.start(frame_noise(trace.dff))
    spreads = dict(amplitude=prior.indicator.amplitude_spread, decay_time=prior.indicator.decay_spread, noise=0.3, calcium_noise=1.0, amplitude_jitter=0.3, spike_rate=1.5, burst_rate=1.0)
    names = tuple(n for n, s in spreads.items() if s > 0 and n not in prior.fixed and getattr(start, n) > 0)
    if not names or trace.spikes is not None:
        return Calibration(start)
    belief = LogNormal(names, np.log([getattr(start, n) for n in names]), np.diag([10 / spreads[n] ** 2 for n in names]))
    dff = (trace.dff - trial_levels(trace.dff, trace.bounds))[:8000]
    part = Trace(dff, np.append(trace.bounds[trace.bounds < len(dff)], len(dff)), trace.interval)
    model, _ = climb(part, lambda m: grow_lattice(part, m, Search())[0], start, belief, n_steps=12, tolerance=0.5)
    return Calibration(model)
