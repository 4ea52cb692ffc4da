"""Read and write fluorescence traces."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from skspike._core.checks import check_frame_rate
from skspike._core.doubts import TraceWarning
from skspike._core.stamps import settle_clock
from skspike._core.traces import Traces
from skspike.io._arrays.inscopix import read_cell_set
from skspike.io._arrays.npz import write_npz
from skspike.io._arrays.nwb_traces import read_nwb
from skspike.io._arrays.traces import read_arrays
from skspike.io._common.atomic import PathLike, atomic_write, check_ending
from skspike.io._common.formats import TABLE_FORMATS
from skspike.io._common.guard import FileContentError, call_reader, doubt, existing, listed
from skspike.io._common.recognition import require_format
from skspike.io._common.trace_notes import NOTES, notes_of
from skspike.io._suite2p.folder import read_suite2p
from skspike.io._tables.csv import write_csv
from skspike.io._tables.traces import read_table

__all__ = ["read_traces", "write_traces"]

TRACE_FORMATS = (".csv", ".mat", ".npz")
_READERS: dict[str, Any] = {"isxd": read_cell_set, "suite2p": read_suite2p, "nwb": read_nwb}
_ROUNDING = 1e-6  # a stated rate this close to that of the times has the better digits


def read_traces(
    path: PathLike,
    *,
    frame_rate: float | None = None,
    neurons: Sequence[str] | None = None,
    variable: str | None = None,
    measurement: str | None = None,
    background: str | None = None,
    frames_axis: int | None = None,
    header: bool | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    plane: int | None = None,
    neuropil: float | None = None,
    all_rois: bool = False,
) -> Traces:
    """Read traces from a table, an array file, NWB, or another program's output.

    What the file leaves no doubt about is inferred. Otherwise, the error or the warning names
    the argument that settles it. An argument that does not apply to the file is refused.

    Parameters
    ----------
    path : path-like
        A text table; an Excel, Parquet, .npy, .npz, .mat, HDF5, Zarr or NWB file; a suite2p or
        Minian folder; or an Inscopix cell set.
    frame_rate : float, optional
        Frames per second. It overrules the file, whose times are rescaled if they disagree.
    neurons : sequence of str, optional
        The names of the traces to keep, in the order wanted.
    variable : str, optional
        The array, the NWB series or the sheet that holds the traces.
    measurement : str, optional
        Which of a table's measurements of each ROI to read, such as ``"340"``. By default, the
        ratio of two wavelengths, or else the only mean.
    background : str, optional
        A table's column or ROI to subtract from the others, before any ratio is taken.
    frames_axis : {0, 1}, optional
        0 if each row is a frame, 1 if each row is a neuron.
    header : bool, optional
        Whether a table's first row of numbers names its columns.
    decimal : {".", ","}, optional
        A table's decimal mark.
    encoding : str, optional
        A text file's encoding, such as ``"shift_jis"``.
    plane : int, optional
        The one suite2p plane to read. By default, all are.
    neuropil : float, optional
        The share of suite2p's neuropil to subtract. By default, the one that suite2p used.
    all_rois : bool, default False
        Also keep the ROIs that suite2p, CaImAn, Minian or Inscopix rejected.

    Returns
    -------
    Traces

    Raises
    ------
    ValueError
        If the file is damaged, too large or ambiguous.
    """
    source = existing(path)
    check_frame_rate(frame_rate)
    if frames_axis not in (None, 0, 1):
        raise ValueError(f"frames_axis= must be 0 or 1, not {frames_axis!r}.")
    options: dict[str, Any] = {
        "variable": variable,
        "measurement": measurement,
        "background": background,
        "frames_axis": frames_axis,
        "header": header,
        "decimal": decimal,
        "encoding": encoding,
        "plane": plane,
        "neuropil": neuropil,
        "all_rois": all_rois or None,
    }
    if neurons is not None:
        neurons = [neurons] if isinstance(neurons, str) else [str(name) for name in neurons]
    kind = require_format(source, "traces")
    if source.is_dir() and kind not in ("suite2p", "zarr"):
        raise FileContentError(
            f"{path} is a folder, and not suite2p's or Minian's. Give a file in it."
        )
    if kind != "isxd":  # for which the rate changes nothing that is read
        options["frame_rate"] = frame_rate
    if kind in TABLE_FORMATS:
        traces = call_reader(read_table, source, options | {"neurons": neurons})
    else:
        traces = call_reader(_READERS.get(kind, partial(read_arrays, kind=kind)), source, options)

    traces = replace(traces, names=_distinct(source, traces.names), paths=traces.paths or (source,))
    if neurons is not None:
        traces = _select(source, traces, neurons)
    _check_values(source, traces)
    times, rate = traces.times, frame_rate or traces.frame_rate
    if times is not None:
        times, measured = settle_clock(source, times, frame_rate)
        if measured and not (rate and abs(measured / rate - 1) <= _ROUNDING):
            rate = measured
    values = np.asarray(traces.values, dtype=np.result_type(traces.values.dtype, np.float32))
    return replace(traces, values=values, times=times, frame_rate=rate and float(rate))


def write_traces(path: PathLike, traces: Traces, *, overwrite: bool = False) -> None:
    """Save traces so that :func:`read_traces` gives them back.

    Beside the names and times, a last column or a variable ``skspike_notes`` keeps any units,
    doubts, joins, bad frames, delays, verdicts and scores, and marks the neurons as such if a name
    like ``BG`` or ``trial`` suggests otherwise.

    Parameters
    ----------
    path : path-like
        Ends in .csv, .mat or .npz.
    traces : Traces
    overwrite : bool, default False
        Whether an existing file may be replaced. The traces' own files never are.
    """
    ending = check_ending(path, TRACE_FORMATS)
    if np.ndim(traces.values) != 2 or traces.values.shape[1] != len(traces.names):
        raise ValueError(f"{len(traces.names)} names do not fit values of {traces.values.shape}.")
    frames = np.arange(len(traces.values))
    times = traces.times
    if times is None and traces.frame_rate is not None:
        times = frames / traces.frame_rate
    notes = notes_of(traces)
    with atomic_write(path, overwrite=overwrite, inputs=traces.paths) as temporary:
        if ending == ".csv":
            label, clock = ("frame", frames) if times is None else ("time_s", times)
            _write_table(temporary, label, clock, traces, notes)
            if not notes and not _comes_back(temporary, traces):
                _write_table(temporary, label, clock, traces, notes_of(traces, always=True))
            return
        arrays = {"traces": traces.values, "names": traces.names}
        arrays |= {"frames": frames} if times is None else {"time_s": times}
        if notes:
            arrays[NOTES] = notes
        if ending == ".npz":
            write_npz(temporary, arrays)
        else:
            from skspike.io._arrays.mat import write_mat

            write_mat(temporary, arrays)


def _write_table(
    path: Path, label: str, clock: NDArray[Any], traces: Traces, notes: Sequence[str]
) -> None:
    """Put any notes in a last column, since other programs would stumble over a comment."""
    rows = ([tick, *row] for tick, row in zip(clock, traces.values, strict=True))
    if notes:
        rows = ([*row, ",".join(notes[i :: len(clock)])] for i, row in enumerate(rows))
    write_csv(path, [label, *traces.names, *([NOTES] if notes else [])], rows)


def _comes_back(path: Path, traces: Traces) -> bool:
    """Whether a table is read whole without notes, as one with a neuron called "BG" is not."""
    try:
        with TraceWarning.collect() as caught:
            found = read_table(path)
    except ValueError:
        return False
    is_same = found.names == tuple(traces.names) and found.values.shape == traces.values.shape
    return is_same and not caught


def _distinct(path: Path, names: Sequence[str]) -> tuple[str, ...]:
    """Add a number to repeated names, or their spikes could not be told apart."""
    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        doubt(path, f"several traces are named {listed(repeated)}. The later ones get a number.")
    taken = set(names)
    distinct: dict[str, None] = {}  # an ordered set
    for name in names:
        candidate, number = name, 1
        while candidate in distinct or (number > 1 and candidate in taken):
            number += 1
            candidate = f"{name} ({number})"
        distinct[candidate] = None
    return tuple(distinct)


def _select(path: Path, traces: Traces, neurons: Sequence[str]) -> Traces:
    wanted = list(dict.fromkeys(neurons))
    if not wanted or (unknown := [name for name in wanted if name not in traces.names]):
        missing = listed(unknown) if wanted else "was chosen"
        raise ValueError(f"{path}: no neuron {missing}. It has {listed(traces.names)}.")
    return traces.select(wanted)


def _check_values(path: Path, traces: Traces) -> None:
    with np.errstate(all="ignore"):
        if np.isfinite(traces.values.sum()):  # far quicker than marking each value
            return
    if (infinite := np.isinf(traces.values)).any():
        frame, neuron = np.unravel_index(infinite.argmax(), infinite.shape)
        raise FileContentError(
            f"{path}: neuron {traces.names[neuron]!r} is infinite at frame {frame}, as after "
            "dividing by a baseline of zero. Mark missing frames with NaN."
        )
