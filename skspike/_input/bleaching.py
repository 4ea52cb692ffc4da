"""The resting light of raw fluorescence, and how much of it is the cell's.

A running percentile climbs onto sustained firing. So the baseline here is a curve of bleaching,
corrected for slow drift only where the cell is seen at rest. The model follows whatever is left.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable
from scipy.ndimage import maximum_filter1d, median_filter, uniform_filter1d

from skspike._core.arrays import BoolArray, FloatArray, IntArray
from skspike._model.statistics import frame_noise, resting_level
from skspike._model.trials import SMOOTHING, highest_rests

_STRETCH = 8.0  # seconds, and at least
_FEWEST_FRAMES = 20  # frames, from which one resting level is taken
_FEWEST_STRETCHES, _MOST_STRETCHES = 5, 100

_N_ANCHORS, _N_TIME_CONSTANTS = 12, 10
_FASTEST_BLEACHING = 20.0  # seconds; what falls faster is calcium
_DRIFT_STRETCHES = 5  # whose median level is the drift

# scripts/fit_resting_light.py derives these.
_WIDEST_SCATTER = 0.02  # of the light; levels that differ by more do so by firing
_COST_BELOW = 20.0  # firing often raises a level, and only an artefact lowers one
_CONTACT = 0.4  # a trace rests on a curve for this share of its fall, within this share of it
_FASTEST_DRIFT = 0.1  # of the light, from one stretch to the next
_MOST_UNREST = 0.04  # of the light, in a stretch that shows the resting level
_CALM = 1.5  # times that unrest
_PATIENCE = 4  # stretches that a step of drift may span

RISE = 0.2  # seconds that are averaged before and after a transient's onset
CLEAR_RISE = 4.0  # standard deviations of the noise in such a difference
_MOST_TRANSIENTS = 150
_NOISE_EVIDENCE = 10.0  # in log-odds, which a dozen equal transients overrule
_SLIGHT_FALL = 1.1  # a ratio of resting light, below which it hardly matters what fades
# The shares of a fall that may be the background's, and their prior weights.
_SHARES, _SHARE_WEIGHTS = np.linspace(0, 1, 5), np.array([1, 0.2, 0.2, 0.2, 1])


class Rest(NamedTuple):
    """Each frame's resting light, and whether the trace shows it or it had to be bridged."""

    light: FloatArray
    is_seen: BoolArray


def find_rest(values: FloatArray, bounds: IntArray, interval: float, sign: int = 1) -> Rest:
    """Follow the level on which each trial rests, and bridge the stretches of sustained firing.

    With a `sign` of -1, the values are the negative of a light that calcium dims, so they rise as
    it bleaches.
    """
    noise = frame_noise(values)
    rest = Rest(np.full(len(values), resting_level(values, noise)), ~np.isnan(values))
    for start, stop in pairwise(bounds):
        frames = start + np.flatnonzero(rest.is_seen[start:stop])
        n_stretches = int(len(frames) / max(_STRETCH / interval, _FEWEST_FRAMES))
        if n_stretches < _FEWEST_STRETCHES:
            if len(frames):
                rest.light[start:stop] = resting_level(values[frames], noise)
            continue
        firsts = np.arange(n_stretches) * len(frames) // n_stretches
        stretches = frames[firsts[:, None] + np.arange(len(frames) // n_stretches)] - start
        rest.light[start:stop], at_rest = _follow(
            values[start:stop], stretches, interval, noise, sign
        )
        lengths = np.diff(stretches[1:, 0], prepend=0, append=stop - start)
        rest.is_seen[start:stop] &= np.repeat(at_rest, lengths)
    highest = highest_rests(values, bounds, interval, noise)
    excess = np.maximum(np.minimum.reduceat(rest.light, bounds[:-1]) - highest, 0)
    return rest._replace(light=rest.light - np.repeat(excess, np.diff(bounds)))


def _follow(
    values: FloatArray, stretches: IntArray, interval: float, noise: float, sign: int
) -> tuple[FloatArray, BoolArray]:
    """Return one trial's resting light, and which of its `stretches` of frames are at rest."""
    curve = _bleaching(values, stretches, interval, noise, sign)
    changes = (values - curve)[stretches]
    at_rest = _are_at_rest(changes, np.abs(curve[stretches[:, 0]]), interval, noise)
    # As a row, because SciPy's filter for one dimension mirrors two levels with stray memory.
    levels = _levels(changes[at_rest], noise)[None]
    drift = median_filter(levels, (1, _DRIFT_STRETCHES), mode="mirror")[0]
    light = curve + np.interp(np.arange(len(values)), stretches[at_rest].mean(axis=1), drift)
    # After the last rest, bleaching goes on only as far as the trace itself falls.
    last = np.flatnonzero(at_rest)[-1]
    later = sign * _levels(values[stretches[last:]], noise)
    fall = max(np.median(later[: len(later) // 2 + 1]) - np.median(later[len(later) // 2 :]), 0)
    end = stretches[last, -1]
    light[end:] = sign * np.maximum(sign * light[end:], sign * light[end] - 2 * fall)
    return light, at_rest


def _levels(stretches: FloatArray, noise: float) -> FloatArray:
    """Return each row's `resting_level`."""
    low, middle = _low_and_middle(stretches)
    return np.minimum(low + 1.28 * noise, middle)


def _low_and_middle(stretches: FloatArray) -> FloatArray:
    return np.sort(stretches)[:, [stretches.shape[1] // 10, stretches.shape[1] // 2]].T


def _bleaching(
    values: FloatArray, stretches: IntArray, interval: float, noise: float, sign: int
) -> FloatArray:
    """Try exponentials through each two low levels, and keep the one that the trace rests on."""
    stretches = stretches[:: len(stretches) // _MOST_STRETCHES + 1]
    levels, centres = _levels(values[stretches], noise), stretches.mean(axis=1) - stretches[0, 0]
    scatter = np.median(np.abs(np.diff(levels, 2))) / 2
    scatter = min(scatter, _WIDEST_SCATTER * abs(np.quantile(levels, 0.1)))
    scatter = max(scatter + noise / stretches.shape[1] ** 0.5, 1e-6 * np.ptp(levels)) or 1.0

    parts = np.array_split(np.arange(len(levels)), min(_N_ANCHORS, len(levels)))
    anchors = np.array([part[levels[part].argmin()] for part in parts])
    early, late = anchors[np.array(np.triu_indices(len(anchors)))]
    spans = np.geomspace(_FASTEST_BLEACHING / interval, 4 * centres[-1], _N_TIME_CONSTANTS)
    shapes = np.exp(-centres / spans[:, None])
    # A level that is paired with itself, or with a higher one, gives a flat line.
    drops = sign * np.maximum(sign * (levels[early] - levels[late]), 0)
    depths = drops / np.maximum(shapes[:, early] - shapes[:, late], 1e-9)
    floors = levels[late] - depths * shapes[:, late]
    gaps = levels - floors[..., None] - depths[..., None] * shapes[:, None]
    costs = np.log1p((gaps / scatter) ** 2) * np.where(gaps < 0, _COST_BELOW, 1)

    # Firing at the start also ends lower, but it leaves the trace far above the curve meanwhile.
    heights = shapes - shapes[:, -1:]
    is_falling = (heights > 0.1 * heights[:, :1])[:, None]
    is_near = np.abs(gaps) < _CONTACT * (sign * depths * heights[:, :1])[..., None]
    is_possible = (is_near & is_falling).sum(axis=2) >= _CONTACT * is_falling.sum(axis=2)
    total = np.where(is_possible | (depths == 0), costs.sum(axis=2), np.inf)
    best = np.unravel_index(total.argmin(), total.shape)
    elapsed = np.maximum(np.arange(len(values)) - stretches[0, 0], 0)
    return floors[best] + depths[best] * np.exp(-elapsed / spans[best[0]])


def _are_at_rest(
    changes: FloatArray, light: FloatArray, interval: float, noise: float
) -> BoolArray:
    """Find the stretches that lie on the curve of bleaching, or that drift leads to from those.

    Drift moves a level in small steps. Firing lifts it at once, or else makes the trace restless.
    """
    levels, level_noise = _levels(changes, noise), noise / changes.shape[1] ** 0.5
    at_rest = levels <= max(levels.min(), 0) + 4 * level_noise
    width = max(round(SMOOTHING / interval), 1)
    unrest = np.diff(_low_and_middle(uniform_filter1d(changes, width)), axis=0)[0]
    of_noise = 1.28 * noise / width**0.5
    usual = np.maximum(np.minimum(np.median(unrest[at_rest]), _MOST_UNREST * light), of_noise)
    is_calm = unrest <= _CALM * usual
    steps = np.abs(np.diff(levels[is_calm])) if is_calm.sum() > 1 else 0.0
    reach = is_calm * np.minimum(4 * np.median(steps), _FASTEST_DRIFT * light)
    for order in (range(len(levels)), reversed(range(len(levels)))):
        last, n_passed = 0.0, 0
        for k in order:
            n_passed += 1
            if at_rest[k] or levels[k] <= last + reach[k] * min(n_passed, _PATIENCE) ** 0.5:
                at_rest[k], last, n_passed = True, max(levels[k], 0.0), 0
    return at_rest


def cell_light(values: FloatArray, rest: Rest, interval: float) -> FloatArray:
    """Return what to divide the change from a positive `rest` by, for transients to keep one size.

    A fading cell's transients fade with it, and a fading background leaves them as they are. So
    as much of the fall is put down to the background as leaves no trend in their sizes.
    """
    light, least, change = rest.light, rest.light.min(), values - rest.light
    if light.max() < _SLIGHT_FALL * least:
        return light
    onsets, sizes, limit = _transients(change, interval)
    brighter = np.sign(light[onsets, None] - light[onsets])
    evidence = np.zeros(len(_SHARES))
    for k, share in enumerate(_SHARES):
        own = light[onsets] - share * (light[onsets] - least)
        relative = sizes / own
        # Efron and Petrosian's test: two are compared only if each would show in the other's place.
        would_show = relative[:, None] * own >= limit
        compared = would_show & would_show.T
        trend = (brighter * np.sign(relative[:, None] - relative))[compared].sum() / 2
        variance = (compared.sum(axis=1) ** 2).sum() / 9  # of Kendall's sum, without a trend
        evidence[k] = -(trend**2) / max(variance, 1) / 2
    evidence += _SHARES * background_odds(_noise_exponent(change, rest))
    weights = _SHARE_WEIGHTS * np.exp(evidence - evidence.max())
    return light - np.average(_SHARES, weights=weights) * (light - least)


@register_jitable
def background_odds(noise_exponent: float) -> float:
    """Return the log-odds that a fall is the background's, if noise goes as a power of the light.

    At 1 the gain has fallen, and at 0 the trace has merely been lowered. Photons give 0.5 either
    way, and then it is more often the cell that fades.
    """
    return _NOISE_EVIDENCE * (0.25 - min(max(noise_exponent, 0.0), 1.0))


def _noise_exponent(change: FloatArray, rest: Rest) -> float:
    light, change = rest.light[rest.is_seen], change[rest.is_seen]
    is_bright = light > np.sqrt(light.min() * light.max())
    halves = (is_bright, ~is_bright)
    bright, dim = (frame_noise(change[half]) for half in halves)
    if not bright or not dim:
        return 1.0
    return np.log(bright / dim) / np.log(light[is_bright].mean() / light[~is_bright].mean())


def _transients(change: FloatArray, interval: float) -> tuple[IntArray, FloatArray, float]:
    """Return the frames and sizes of clear rises from near rest, and the least size that shows."""
    seen = np.flatnonzero(~np.isnan(change))
    width = max(round(RISE / interval), 1)
    sums = np.append(0, np.cumsum(change[seen]))
    means = (sums[width:] - sums[:-width]) / width
    before = means[: -2 * width]  # with a gap, in which the indicator rises
    rises = means[2 * width :] - before
    noise = max(map(frame_noise, np.array_split(change[seen], 3)))
    limit = CLEAR_RISE * noise * np.sqrt(2 / width)
    is_peak = rises == maximum_filter1d(rises, 4 * width + 1)
    found = np.flatnonzero(is_peak & (rises > limit) & (before < rises))
    found = found[:: len(found) // _MOST_TRANSIENTS + 1]
    return seen[found + width], rises[found], limit
