"""What a study has settled for one recording, as its recipe keeps it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from skspike._core.doubts import warn
from skspike._core.traces import Traces
from skspike._engine.resizing import SharedSize, SpikeSize
from skspike._model.statistics import frame_noise

if TYPE_CHECKING:
    from skspike.workflow._estimating import EstimatorSettings

_SAME_NOISE = 1e-3  # relative; another machine's rounding stays well within it


@dataclass(frozen=True, kw_only=True, repr=False)
class StudySizes:
    """Each cell's size of spike.

    Attributes
    ----------
    names : tuple of str
    amplitude, decay_time : tuple of float
        In ΔF/F and seconds.
    noise : tuple of float
        Of each trace, to recognise it by: recipes get used on other recordings, with like names.
    unlike : str
        How the recording's transients differ, if that kept it out of the study.
    excess : float
        The log ratio of its spikes' size, calibrated alone, to the study's or to its field's.
    is_unsettled : bool
        Whether that is more than chance, so that either size or firing differs.
    made_with : str
        The recipe's `_spike_kind` in the study. Empty if that is not known.
    """

    names: tuple[str, ...] = ()
    amplitude: tuple[float, ...] = ()
    decay_time: tuple[float, ...] = ()
    noise: tuple[float, ...] = ()
    unlike: str = ""
    excess: float = 0.0
    is_unsettled: bool = False
    made_with: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "names", tuple(map(str, self.names)))
        for name in ("amplitude", "decay_time", "noise"):
            values = tuple(map(float, getattr(self, name)))
            if len(values) != len(self.names) or not all(0 < value < np.inf for value in values):
                raise ValueError(f"its {name} needs a positive number for each of its names")
            object.__setattr__(self, name, values)

    def __repr__(self) -> str:
        return f"<sizes of {len(self.names)} cells>"

    def holds_for(self, recipe: "EstimatorSettings") -> bool:
        """Whether a recipe still names the indicator and the cell type that the sizes rest on."""
        return self.made_with in ("", recipe._spike_kind)

    def of(self, traces: Traces, recipe: "EstimatorSettings") -> list[SharedSize | None]:
        """Return each trace's size of spike, or None where it is to keep its own."""
        if not self.holds_for(recipe):
            warn(
                "The recipe holds a study's sizes of spikes for another indicator or cell_type, so "
                "these traces were calibrated alone. Run the study again with the new setting.",
                "study",
            )
            return []
        if self.unlike:
            warn(
                f"This recording's transients {self.unlike} as the study's, which is too "
                "different for one calibration. It was calibrated alone, so its rates compare less "
                "well. Check its indicator, its frame rate and its units.",
                "study",
            )
        rows = {name: row for row, name in enumerate(self.names)}
        listed = {i: rows[name] for i, name in enumerate(traces.names) if name in rows}
        noise = trace_noise(traces)[list(listed)]
        is_same = np.isclose(noise, [self.noise[row] for row in listed.values()], _SAME_NOISE, 0)
        if 2 * is_same.sum() < len(listed):
            warn(
                "The recipe holds a study's sizes of spikes for other traces, so these were "
                "calibrated alone. To have them join that study, use analyse_study or batch.",
                "study",
            )
            listed = {}
        if listed and self.is_unsettled:
            warn(
                f"This recording's spikes seem {math.exp(self.excess):.2g} times as large as the "
                "study's. Fluorescence hardly tells that from a difference in firing, so its rates "
                "may be off by as much, which count_interval allows for. A field gives the same "
                "cells one size, which is right unless their expression has changed.",
                "study",
            )
        sizes = {
            i: SharedSize(SpikeSize(self.amplitude[row], self.decay_time[row]), abs(self.excess))
            for i, row in listed.items()
        }
        return [sizes.get(i) for i in range(len(traces.names))]


def trace_noise(traces: Traces) -> np.ndarray:
    """Return each trace's noise, in its own units."""
    return np.array([frame_noise(column.astype(np.float64)) for column in traces.values.T])


def as_sizes(value: StudySizes | Mapping[str, Any]) -> StudySizes:
    """Accept the sizes, or the table as which they are saved."""
    try:
        return value if isinstance(value, StudySizes) else StudySizes(**value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"study is not as analyse_study wrote it: {error}. Remove it.") from None
