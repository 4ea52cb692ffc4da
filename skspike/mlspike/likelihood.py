"""Blind calibration by the likelihood of the fluorescence."""

from functools import partial

import numpy as np

from skspike._filter.constants import Centred, centre, select
from skspike._filter.fit import (
    LogNormal,
    Slope,
    advance,
    climb,
    learnable,
    measure_slope,
)
from skspike._method import Prior
from skspike._model import Calibration, Parameters, Trace
from skspike._priors import REGIME_PARAMETERS
from skspike._statistics import frame_noise
from skspike.mlspike.regimes import PRIOR_WEIGHT, regime_prior
from skspike.mlspike.sparse.forward import Search, grow_lattice
from skspike.mlspike.sparse.solver import choose_search

K = dict(most=24000, up=1.6, steps=8, tol=1.0, gate=4.0, bonus=1.0, stiff=25.0, thr=2.0, res=2.0)


def calibrate_likelihood(
    trace: Trace, prior: Prior, *, baseline: float | None, regime: str = "auto"
) -> Calibration:
    """Find the most probable parameters, and the kind of cell that they suggest."""
    start = prior.start(frame_noise(trace.dff))
    names = _free_parameters(start, prior)
    if not names or trace.spikes is not None:
        return Calibration(start, "ordinary")
    part = centre(_sample_frames(trace), baseline)
    slope_at = partial(_slope, part, names)
    belief = partial(regime_prior, indicator=prior.indicator, start=start, names=names)
    kinds = {kind: belief(kind) for kind in ("ordinary", "busy", "faint")}
    first = start._replace(amplitude=start.amplitude * K["up"]) if "amplitude" in names else start
    best = climb(slope_at, slope_at(first), kinds["ordinary"], n_steps=K["steps"], tolerance=K["tol"])
    chosen, top, latest = "ordinary", best.evidence(kinds["ordinary"], 1 / PRIOR_WEIGHT), best
    log = {"ordinary": (top, best)}
    for kind, gate, bonus in ("busy", 1.0, 0.0), ("faint", K["gate"], K["bonus"]):
        if latest.evidence(kinds[kind], 1 / PRIOR_WEIGHT) + gate < top:
            continue
        latest = climb(slope_at, latest, kinds[kind], n_steps=K["steps"], tolerance=K["tol"])
        evidence = latest.evidence(kinds[kind], 1 / PRIOR_WEIGHT) + bonus
        log[kind] = evidence, latest
        if evidence > top:
            chosen, top, best = kind, evidence, latest
    final = kinds[chosen]
    if chosen == "faint":
        final = final._replace(precision=final.precision * K["stiff"])
        best = climb(slope_at, best, final, n_steps=6, tolerance=3.0)
    K["log"] = log
    return Calibration(advance(best.model, best.summit(final)[0], final, reach=0.5), chosen)


def _free_parameters(start: Parameters, prior: Prior) -> tuple[str, ...]:
    held = {*prior.fixed, "burst_time"}
    if prior.indicator.amplitude_spread == 0:
        held.add("amplitude")
    if prior.indicator.decay_spread == 0:
        held.add("decay_time")
    return learnable(start, (name for name in REGIME_PARAMETERS if name not in held))


def _sample_frames(trace: Trace) -> Trace:
    n_frames = len(trace.dff)
    if n_frames <= K["most"]:
        return trace
    return select(trace, np.arange(n_frames) * 6 % n_frames < K["most"])


def _slope(trace: Centred, names: tuple[str, ...], model: Parameters) -> Slope:
    search = choose_search(model, trace.interval)
    rough = Search(search.resolution * K["res"] / 3, search.threshold * K["thr"], search.max_spikes)
    K["n"] = K.get("n", 0) + 1
    return measure_slope(trace, grow_lattice(trace, model, rough)[0], model, names)
