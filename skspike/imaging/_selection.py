"""Choose the cell bodies, and the dendrites and axons, among the sources of activity."""

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from skspike.imaging._activity import Activity
from skspike.imaging._anatomy import Anatomy
from skspike.imaging._footprints import Footprint, Found, flat_indices
from skspike.imaging._frames import Box, Mask
from skspike.imaging._lighting import lit_field
from skspike.imaging._shapes import (
    axes,
    body_score,
    cell_body,
    core_score,
    edge_score,
    equivalent_diameter,
    size_likelihood,
)
from skspike.imaging._vessels import calcium_score, is_in_shadow

_MIN_BODY_SHARE = 0.6  # of a source's light lies in its cell body
_MAX_OVERLAP = 0.7  # of a cell may lie on stronger ones
_MAX_OUTSHONE = 0.3  # and this much on far brighter ones
_TRANSIENT_SKEW = 3.0  # noise and neuropil, which dim as much as they brighten, stay below
_CUT_OFF_ODDS = 0.25  # at the image's edge, where neither shape nor background is well known
_EVEN = 4.0  # the evidence that scores a half
_SAME_PROCESS = 0.6  # correlation


def choose_cells(
    sources: list[Footprint], activity: Activity, anatomy: Anatomy, diameter: float
) -> tuple[list[Found], list[Footprint]]:
    """Return the cell bodies, and the sources that are none."""
    cells, others, mean_image = [], [], activity.mean_image
    light = np.zeros(mean_image.shape)
    taken = np.zeros(mean_image.shape, dtype=bool)
    lit = lit_field(activity.noise, diameter)
    # Beside black, the background is known from one side only, and so some is left.
    near_black = ndimage.maximum_filter(~lit, int(4 * diameter) | 1)
    sources = [part for source in sources for part in anatomy.split(source)]
    bodies = [cell_body(source.mask, diameter) for source in sources]
    diameter = _typical_diameter(bodies, diameter)
    for source, body in zip(sources, bodies, strict=True):
        if (shape := body_score(body, diameter)) <= 0.5:
            others.append(source)
            continue
        lesser = min(
            shape,
            core_score(source.weights, body, diameter),
            edge_score(source.weights, source.mask),
        )
        odds = lesser / max(1 - lesser, 0.01) * size_likelihood(body, diameter)
        if _touches_edge(body, source.box, lit):
            odds *= _CUT_OFF_ODDS
        clarity = min(_skew(source) / _TRANSIENT_SKEW, 1)
        score = _score(source.strength * odds * clarity**2)
        is_suspect = activity.one_photon or (
            clarity < 1
            and (near_black[source.box][body].any() or is_in_shadow(body, mean_image[source.box]))
        )
        # A bright body is no vessel, and may answer as slowly as a dish does to a drug.
        if is_suspect and not anatomy.bodies_of(source.mask, source.box):
            score = min(score, calcium_score(source, body, activity))
        own = source.weights * source.trace.std()
        is_cell = (
            score > 0.5
            and own[body].sum() > _MIN_BODY_SHARE * own[source.mask].sum()
            and taken[source.box][body].mean() < _MAX_OVERLAP
            # What is left of a much brighter cell, where one footprint does not quite describe it.
            and (light[source.box] > 6 * own[body].mean())[body].mean() < _MAX_OUTSHONE
        )
        if is_cell:
            pixels = flat_indices(body, source.box, mean_image.shape[1])
            cells.append(Found(pixels, score))
            taken[source.box] |= body
            light[source.box] += own
        else:
            others.append(source)
    return cells, others


def choose_processes(
    sources: list[Footprint], cells: list[Found], activity: Activity, diameter: float
) -> list[Found]:
    """Join the pieces that touch and share a trace, and keep what is long and thin."""
    shape = activity.mean_image.shape
    on_cells = np.zeros(shape, dtype=bool)
    for cell in cells:
        on_cells.flat[cell.pixels] = True
    on_cells = ndimage.binary_dilation(on_cells)
    sources = [source for source in sources if on_cells[source.box][source.mask].mean() < 0.8]
    sources = [
        source
        for source in sources
        if not is_in_shadow(source.mask, activity.mean_image[source.box])
        or calcium_score(source, source.mask, activity) > 0.5
    ]
    if not sources:
        return []
    reaches = [
        flat_indices(ndimage.binary_dilation(source.mask, iterations=3), source.box, shape[1])
        for source in sources
    ]
    bounds = np.cumsum([0, *map(len, reaches)])
    covers = sparse.csr_array((np.ones(bounds[-1]), np.concatenate(reaches), bounds))
    alike = np.atleast_2d(np.corrcoef([source.trace for source in sources])) > _SAME_PROCESS
    n_groups, group_of = connected_components((covers @ covers.T).toarray() * alike)
    processes = []
    for group in range(n_groups):
        pieces = [sources[i] for i in np.flatnonzero(group_of == group)]
        mask = np.zeros(shape, dtype=bool)
        for piece in pieces:
            mask[piece.box] |= piece.mask
        width = 2 * mask.sum() / (mask & ~ndimage.binary_erosion(mask)).sum()
        length = axes(mask)[1]
        if length > max(diameter, 3 * width) and width < max(0.6 * diameter, 3):
            processes.append(
                Found(np.flatnonzero(mask), _score(_EVEN * max(p.strength for p in pieces)))
            )
    return processes


def _typical_diameter(bodies: list[Mask], guess: float) -> float:
    """Return the median size of the clearer cell bodies, if there are enough of them."""
    clear = [equivalent_diameter(body) for body in bodies if body_score(body, guess) > 0.85]
    return float(np.median(clear)) if len(clear) >= 10 else guess


def _score(evidence: float) -> float:
    """Map the strength of the flashes times the odds of the shape onto 0 to 1.

    So a faint source must be round and of the usual size, and a strong one has more latitude.
    """
    return 1 / (1 + (_EVEN / max(evidence, 1e-9)) ** 0.5)


def _touches_edge(body: Mask, box: Box, lit: Mask) -> bool:
    """Whether an outline is cut off where the image or the tissue ends."""
    places = np.argwhere(body) + np.array([box[0].start, box[1].start])
    is_at_side = ((places == 0) | (places == np.subtract(lit.shape, 1))).any()
    return bool(is_at_side or np.unique(lit[box][ndimage.binary_dilation(body)]).size > 1)


def _skew(source: Footprint) -> float:
    """Return how far the trace rises above its median, against how far it falls below."""
    low, middle, high = np.quantile(source.trace, [0.02, 0.5, 1])
    return float((high - middle) / max(middle - low, 1e-30))
