from datetime import UTC, datetime

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skspike.io import read_traces

pynwb = pytest.importorskip("pynwb")
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning:(pynwb|hdmf)")

VALUES = np.random.default_rng(0).normal(size=(40, 3))


def save(path, series, is_cell=(1, 1, 1)):
    """Write `series`, which maps "Container/name" to the arguments of a RoiResponseSeries."""
    file = pynwb.NWBFile("test", "test", datetime(2024, 1, 1, tzinfo=UTC))
    plane = file.create_imaging_plane(
        name="plane",
        description="",
        optical_channel=pynwb.ophys.OpticalChannel("green", "", 520.0),
        device=file.create_device("scope"),
        excitation_lambda=920.0,
        imaging_rate=30.0,
        indicator="GCaMP6f",
        location="V1",
    )
    module = file.create_processing_module("ophys", "")
    table = module.add(pynwb.ophys.ImageSegmentation()).create_plane_segmentation("", plane, "rois")
    table.add_column("iscell", "")
    for number, verdict in zip((10, 20, 30), is_cell, strict=True):
        table.add_roi(id=number, image_mask=np.eye(2), iscell=[verdict, 0.5])
    for location, arguments in series.items():
        kind, name = location.split("/")
        if kind not in module.data_interfaces:
            module.add(getattr(pynwb.ophys, kind)())
        region = table.create_roi_table_region("", region=[0, 1, 2])
        module[kind].create_roi_response_series(name=name, rois=region, unit="a.u.", **arguments)
    with pynwb.NWBHDF5IO(path, "w") as stream:
        stream.write(file)
    return path


def test_transposed_data_without_a_rate_takes_the_planes(tmp_path):
    path = save(tmp_path / "t.nwb", {"Fluorescence/F": {"data": VALUES.T, "rate": 0.0}})
    traces = read_traces(path)
    assert_array_equal(traces.values, VALUES)
    assert (traces.frame_rate, traces.names) == (30, ("10", "20", "30"))

    path.write_bytes(path.read_bytes()[:50_000])
    with pytest.raises(ValueError, match=r"t\.nwb is truncated"):
        read_traces(path)


def test_dff_is_preferred_with_its_scale_clock_and_cells(tmp_path):
    series = {
        "Fluorescence/F": {"data": VALUES + 9, "timestamps": 3 + np.arange(40) / 8},
        "DfOverF/dff": {"data": VALUES, "rate": 10.0, "starting_time": 7.0, "conversion": 2.0},
    }
    path = save(tmp_path / "t.nwb", series, is_cell=(1, 0, 1))
    traces = read_traces(path)
    assert_allclose(traces.values, 2 * VALUES[:, [0, 2]])
    assert_allclose(traces.times, 7 + np.arange(40) / 10)
    raw = read_traces(path, variable="F", all_rois=True)
    assert_array_equal(raw.values, VALUES + 9)
    assert (raw.frame_rate, raw.times[0]) == (8, 3)


def test_several_series_need_a_choice(tmp_path):
    series = {f"Fluorescence/{name}": {"data": VALUES, "rate": 5.0} for name in ("F", "Neuropil")}
    with pytest.raises(ValueError, match=r"Neuropil.*variable="):
        read_traces(save(tmp_path / "t.nwb", series))
