"""Fit the model to recorded spikes."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from skspike._engine.calibration.belief import NINETY_PERCENT
from skspike._engine.calibration.likelihood import Likelihood
from skspike._engine.calibration.size import CountedModel, match_count
from skspike._engine.method import Prior
from skspike._engine.sparse import SparsePosterior
from skspike._model.constants import Centred, centre, select
from skspike._model.fitting import (
    Expansion,
    LogNormal,
    expand_likelihood,
    fisher_scoring,
    learnable,
    to_logs,
)
from skspike._model.lattice import Lattice, single_train
from skspike._model.parameters import Belief, Parameters, Trace
from skspike.indicators import Indicator
from skspike.indicators._trained import trained
from skspike.indicators._widths import SUPERVISED_WIDTHS

_LARGEST_OFFSET = 0.1  # seconds


def _recorded_part(trace: Trace) -> tuple[Centred, Lattice]:
    assert trace.spikes is not None
    known = ~np.isnan(trace.spikes)
    recorded = centre(select(trace, known))
    return recorded, single_train(trace.spikes[known], recorded.bounds)


def log_likelihood(trace: Trace, model: Parameters) -> float:
    """Return the log-density of a trace and its recorded spikes."""
    return expand_likelihood(*_recorded_part(trace), model, ()).log_likelihood


def fit_to_spikes(trace: Trace, start: Parameters, spreads: Mapping[str, float]) -> Parameters:
    """Fit the parameters in `spreads` to the frames whose spikes were recorded.

    A parameter that starts at zero is not part of the model, and stays there.
    """
    recorded, lattice = _recorded_part(trace)
    names = learnable(start, spreads)
    if not names:
        return start
    prior = LogNormal(names, to_logs(start, names), np.diag([spreads[k] ** -2.0 for k in names]))

    def expand_at(model: Parameters) -> Expansion:
        return expand_likelihood(recorded, lattice, model, names)

    return fisher_scoring(expand_at, expand_at(start), prior, n_steps=80, tolerance=0.03).model


def fit_indicator(trace: Trace, prior: Prior) -> tuple[Indicator, Trace]:
    """Fit the indicator to recorded spikes, and return the trace with them on its own clock."""
    assert trace.spikes is not None
    spreads = {name: width for name, width in SUPERVISED_WIDTHS.items() if name not in prior.fixed}
    start = prior.start(trace.noise)
    # Electrode and microscope seldom agree to the frame, and a misplaced spike spoils the fit.
    most_frames = round(_LARGEST_OFFSET / trace.interval)
    shifts = np.unique(np.linspace(-most_frames, most_frames, 13).round().astype(int))
    shifted = {shift: trace._replace(spikes=np.roll(trace.spikes, shift)) for shift in shifts}
    models = {0: fit_to_spikes(trace, start, spreads)}
    # A fit to early spikes absorbs the offset in a slow rise, so the prior proposes one too.
    for proposer in (models[0], start):
        shift = max(shifts, key=lambda shift: log_likelihood(shifted[shift], proposer))
        if shift not in models:
            models[shift] = fit_to_spikes(shifted[shift], start, spreads)
    best = max(models, key=lambda shift: log_likelihood(shifted[shift], models[shift]))
    model = _with_recorded_count(shifted[best], models[best], prior)
    values = {**model._asdict(), "noise": model.noise * (30 * trace.interval) ** 0.5}
    return replace(prior.indicator, **values, amplitude_spread=0.0, decay_spread=0.0), shifted[best]


def _with_recorded_count(trace: Trace, model: Parameters, prior: Prior) -> Parameters:
    """Resize the spikes until decoding finds as many as were recorded.

    The model is not exact, so its best fit to known spikes miscounts them when they are unknown.
    """
    assert trace.spikes is not None
    fitted = replace(prior.indicator, **model._asdict(), amplitude_spread=1.0)
    recorded = select(trace, ~np.isnan(trace.spikes + trace.dff))
    if "amplitude" in prior.fixed or not np.any(recorded.spikes):
        return model
    likelihood = Likelihood(recorded, prior._replace(indicator=fitted))
    assert likelihood.excerpt.spikes is not None
    count = likelihood.excerpt.spikes.sum() + 1
    gap = np.log(count / (SparsePosterior(likelihood.excerpt, model).means()[0].sum() + 1))
    # The matching counts by a rougher search, so it is given the factor rather than the count.
    rough = likelihood.expected_counts(model).sum()
    wanted = (rough + 1) * np.exp(_beyond_chance(gap, 1 / count)) - 1
    return match_count(likelihood, CountedModel(model, rough), max(wanted, 0.0))


def _beyond_chance(gap: float, variance: float) -> float:
    """Shrink a gap by the part of it that chance, of this variance, explains."""
    return float(gap - variance / gap) if gap**2 > variance else 0.0


def pool_indicators(indicators: Sequence[Indicator | None], prior: Indicator) -> Indicator:
    """Return the prior for unrecorded neurons, from the supervised fits of the recorded ones."""
    fitted = [indicator for indicator in indicators if indicator is not None]
    if not fitted:
        return prior
    medians: dict[str, Any] = {
        name: float(np.median([getattr(indicator, name) for indicator in fitted]))
        for name in Parameters._fields
    }
    in_one_preparation = trained()["spread_in_one_preparation"]
    return replace(
        prior,
        **medians,
        name=f"{prior.name.removesuffix(', fitted')}, fitted",
        amplitude_spread=min(prior.amplitude_spread, in_one_preparation["amplitude"]),
        decay_spread=min(prior.decay_spread, in_one_preparation["decay_time"]),
        fitted=True,
    )


def amplitude_bias(pairs: Sequence[tuple[Belief, Indicator]]) -> float:
    """Return the logarithm of how much too large blind calibration makes a recording's spikes.

    `pairs` holds each recorded neuron's blind belief and its supervised fit. Their mean gap is
    shrunk by the part of it that the beliefs' own doubt explains.
    """
    if not pairs:
        return 0.0
    gap = np.mean([np.log(belief.model.amplitude / fit.amplitude) for belief, fit in pairs])
    doubts = np.array([belief.below + belief.above for belief, _ in pairs]) / (2 * NINETY_PERCENT)
    return _beyond_chance(gap, np.mean(doubts**2) / len(pairs))
