"""Tables as microscopes, CellProfiler and spreadsheets export them."""

import numpy as np
import pandas as pd
import pytest
import xlwt
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspike import Recipe, TraceWarning
from skspike.io import read_events, read_spike_times, read_traces
from skspike.workflow._batch.table import read_table as read_batch_table
from skspike.workflow._reading import read as read_source

pytestmark = pytest.mark.filterwarnings("error::skspike.TraceWarning")

N_FRAMES = 30
RNG = np.random.default_rng(0)
UP, DOWN = (RNG.normal(level, 9, (N_FRAMES, 3)).round(2) for level in (400, 700))
TIMES = np.arange(N_FRAMES) / 2
WIDE = pd.DataFrame(UP, columns=list("abc"), index=pd.Index(TIMES, name="time_s"))
FRAMES, ROIS = (index.ravel() for index in np.indices(UP.shape))


@pytest.fixture
def save(tmp_path):
    def save(table, encoding="utf-8"):
        text = table if isinstance(table, str) else pd.DataFrame(table).to_csv(index=False)
        (path := tmp_path / "table.csv").write_text(text, encoding=encoding)
        return path

    return save


def nis(**measurements):
    clock = [f"00:{time:06.3f}" for time in TIMES[FRAMES]]
    table = {"Name": "dish.nd2", "Time [m:s]": clock, "ND.T": FRAMES + 1, "ROI ID": ROIS + 1}
    return pd.DataFrame(table | {name: values.ravel() for name, values in measurements.items()})


def cell_profiler(objects=ROIS + 1, **others):
    return {
        "ImageNumber": FRAMES + 1,
        "ObjectNumber": objects,
        "AreaShape_Area": 80,
        "AreaShape_MeanRadius": 2.5,
        "Intensity_IntegratedIntensity_GFP": 80 * UP.ravel(),
        "Intensity_MeanIntensityEdge_GFP": DOWN.ravel(),
        "Intensity_MeanIntensity_GFP": UP.ravel(),
        "Location_Center_X": 20.5 * ROIS,
        "Location_Center_Y": 7.5,
        "Number_Object_Number": objects,
    } | others


LONG = {
    "NIS-Elements": nis(Intensity=UP, StDev=DOWN),
    "NIS-Elements, by ROI": nis(FITC=UP, **{"ROI Area [µm²]": DOWN}).sort_values(
        "ROI ID", kind="stable"
    ),
    "no frame numbers": nis(Mean=UP).drop(columns="ND.T"),
    "CellProfiler": cell_profiler(),
    "one image in each file": cell_profiler(Metadata_Frame=0),
    "a time for each ROI": {"ROI": ROIS + 1, "time_s": TIMES[FRAMES] + ROIS / 99, "F": UP.ravel()},
    "ImageJ, no labels": {"Area": 50, "Mean": UP.ravel(), "Slice": FRAMES + 1},
    "tracked": cell_profiler((ROIS + FRAMES) % 3 + 1, TrackObjects_Label_50=ROIS + 1),
    "ImageJ": {
        " ": np.arange(UP.size) + 1,
        "Label": [f"a.tif:{roi + 1}:{frame + 1}" for frame, roi in zip(FRAMES, ROIS, strict=True)],
        "Area": 50,
        "Mean": UP.ravel(),
    },
}


@pytest.mark.parametrize("table", LONG.values(), ids=LONG)
def test_long_format(save, table):
    traces = read_traces(save(table), frame_rate=2)
    assert_array_equal(traces.values, UP)
    assert traces.names == ("1", "2", "3")


def test_long_format_with_one_roi(save):
    traces = read_traces(save(nis(Intensity=UP, StDev=DOWN)[ROIS == 1]))
    assert_array_equal(traces.values, UP[:, [1]])
    assert (traces.names, traces.frame_rate) == (("2",), 2)


@settings(max_examples=10)
@given(seed=st.integers(0, 1000))
def test_long_rows_may_be_shuffled_or_missing(tmp_path_factory, seed):
    long = WIDE.melt(var_name="cell", ignore_index=False).reset_index()
    long = long.sample(len(long) - 2, random_state=seed)
    long.to_csv(path := tmp_path_factory.mktemp("long") / "t.csv")
    traces = read_traces(path, neurons=["a", "b", "c"])
    assert_array_equal(traces.values, long.pivot(index="time_s", columns="cell", values="value"))
    assert_allclose(traces.times, TIMES)


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        (cell_profiler((ROIS + FRAMES) % 3 + 1), "TrackObjects"),
        (pd.concat([nis(Mean=UP)] * 2), "line 92: the frame of ROI '1' is missing or repeated"),
        ({"Area": 50 + ROIS, "Mean": UP.ravel()}, "One row per slice"),
        (nis(FITC=UP, TRITC=DOWN), "'FITC', 'TRITC' of each ROI. Choose one with measurement="),
        ({"neuron": ROIS, "time_s": UP.ravel() + ROIS / 1e3 + FRAMES / 1e5}, "spikes"),
    ],
)
def test_unclear_long_tables_are_refused(save, table, cause):
    with pytest.raises(ValueError, match=cause):
        read_traces(save(table))


@pytest.mark.parametrize("name", ["cell", "ROI", "neuron"])
def test_a_rounded_trace_that_is_called_cell_is_no_column_of_labels(save, name):
    trace = np.random.default_rng(0).normal(0, 0.1, 1000).round(2)
    traces = read_traces(save({"time_s": np.arange(1000) / 10, name: trace}))
    assert_array_equal(traces.values[:, 0], trace)


def zen(channels):
    table = {"Time::Relative Time!!R": 1000 * TIMES, "Markers::Markers": ""}
    for number, (channel, values) in enumerate(channels.items(), start=1):
        for roi in range(3):
            for what, cells in {
                "Area": 9.5,
                "IntensityMean": values[:, roi],
                "IntensitySum1": 0,
            }.items():
                table[f"Channel{number}_R{roi + 1}_{what}::{channel}_R{roi + 1}_{what}!!R"] = cells
    header, body = pd.DataFrame(table).to_csv(index=False).split("\n", 1)
    return f"{header}\nMs,,µm²{',' * (len(table) - 3)}\n{body}"


def test_zen_gives_only_its_means(save):
    traces = read_traces(save(zen({"EGFP": UP})))
    assert_array_equal(traces.values, UP)
    assert (traces.names, traces.frame_rate) == (("R1", "R2", "R3"), 2)
    path = save(zen({"EGFP": UP, "mCherry": DOWN}))
    with pytest.raises(ValueError, match="measurement="):
        read_traces(path)
    assert_array_equal(read_traces(path, measurement="mCherry_IntensityMean").values, DOWN)


def test_las_x(save):
    table = WIDE.rename_axis("Axis [s]").add_suffix(" []")
    traces = read_traces(save("Channel.001\n" + table.to_csv(), "utf-16"))
    assert (traces.names, traces.frame_rate) == (("a", "b", "c"), 2)


def test_las_x_puts_its_channels_below_each_other(save):
    tables = (WIDE.rename_axis("Axis [s]").mul(n).to_csv() for n in (1, 2))
    path = save("Channel.001\n{}\nChannel.002,,,\n{}".format(*tables), "utf-16")
    with pytest.raises(
        ValueError, match=r"'Channel.001', 'Channel.002'. Choose one with variable="
    ):
        read_traces(path)
    for n in (1, 2):
        assert_array_equal(read_traces(path, variable=f"Channel.00{n}").values, n * UP)


def test_zens_rois_may_have_names(save):
    traces = read_traces(save(zen({"EGFP": UP}).replace("_R2_", "_soma B_")))
    assert_array_equal(traces.values, UP)
    assert traces.names == ("R1", "soma B", "R3")


def ratiometric(*patterns):
    columns = {
        pattern.format(roi + 1): values[:, roi]
        for roi in range(3)
        for pattern, values in zip(patterns, (UP, DOWN, UP / DOWN), strict=False)
    }
    return pd.DataFrame({"Time (sec)": TIMES} | columns)


RATIOS = [
    ratiometric("ROI{} 340", "ROI{} 380", "ROI{} Ratio"),
    ratiometric("F340_cell{}", "F380_cell{}", "F340/F380_cell{}"),
    ratiometric("#{} (340 nm)", "#{} (380 nm)", "#{} (Ratio 340/380)"),
    ratiometric("R{} W1 Avg", "R{} W2 Avg", "R{} R1"),
    ratiometric("340.{}", "380.{}", "Ratio.{}").set_axis(
        ["t_s", *["340", "380", "Ratio"] * 3], axis=1
    ),
    ratiometric("c{}_470nm", "c{}_410nm", "c{}_R470/410"),
    nis(**{"340": UP, "380": DOWN, "Ratio 340/380": UP / DOWN}),
    ratiometric("roi {} 340", "Roi {} 380", "ROI {} RATIO"),
    ratiometric("A{}_340", "A{}_380", "A{}_R"),
    nis(**{"340": UP, "380": DOWN, "Ratio": UP / DOWN}).melt(
        ["Name", "Time [m:s]", "ND.T", "ROI ID"], var_name="Channel", value_name="Mean"
    ),
]


@pytest.mark.parametrize("table", RATIOS)
def test_two_wavelengths_and_their_ratio_are_one_neuron(save, table):
    assert_allclose(read_traces(save(table)).values, UP / DOWN)


@pytest.mark.parametrize("table", RATIOS)
def test_the_background_goes_before_the_ratio(save, table):
    path = save(table)
    background = read_traces(path).names[2]
    up, down = (values[:, :2] - values[:, [2]] for values in (UP, DOWN))
    with pytest.warns(TraceWarning, match="read as the ratio"):
        traces = read_traces(path, background=background)
    assert_allclose(traces.values, np.where(down > 0, up / down, np.nan))


@pytest.mark.parametrize("order", [[0, 1, 2], [1, 0, 2], [2, 0, 1]])
@pytest.mark.parametrize("axis", [1, 2], ids=["in blocks", "in turn"])
def test_a_ratio_is_known_by_its_values_whatever_its_name(save, order, axis):
    parts = np.array([UP, DOWN, (UP / DOWN).round(4)])[order]
    path = save(pd.DataFrame(np.stack(parts, axis).reshape(N_FRAMES, -1), columns=[*"abcdefghi"]))
    with pytest.warns(TraceWarning, match="only those ratios are read"):
        assert_array_equal(read_traces(path).values, (UP / DOWN).round(4))
    assert read_traces(path, neurons=[*"abc"]).names == (*"abc",)
    with pytest.raises(ValueError, match="cannot be subtracted"):
        read_traces(path, background="a")


@settings(max_examples=10)
@given(seed=st.integers(0, 1000), noise=st.sampled_from([1e-4, 1e-2, 0.5]))
def test_synchronous_and_silent_cells_are_no_ratios(tmp_path_factory, seed, noise):
    rng = np.random.default_rng(seed)
    firing = np.outer(rng.exponential(0.3, N_FRAMES), rng.integers(0, 2, 24))
    cells = pd.DataFrame(1 + firing + rng.normal(0, noise, firing.shape)).add_prefix("cell")
    cells.to_csv(path := tmp_path_factory.mktemp("cells") / "t.csv", index=False)
    assert len(read_traces(path, frames_axis=0).names) == 24


def test_a_header_of_cells_over_wavelengths(save):
    header = "Time (s),A,A,A,B,B,B,C,C,C\n" + ",340,380,Ratio" * 3 + "\n"
    traces = read_traces(save(header + RATIOS[0].to_csv(index=False, header=False)))
    assert_allclose(traces.values, UP / DOWN)
    assert traces.names == ("A", "B", "C")


def test_a_column_of_phases_or_of_means_is_no_neuron(save):
    table = WIDE.assign(label=np.where(TIMES < 7.5, "before", "after"))
    for text in (table.to_csv(), WIDE.assign(Average=UP.mean(axis=1)).to_csv()):
        with pytest.warns(TraceWarning, match="left out"):
            assert_array_equal(read_traces(save(text)).values, UP)


def test_wavelengths_alone_are_divided_unless_one_is_chosen(save):
    path = save(ratiometric("ROI{} 340", "ROI{} 380"))
    with pytest.warns(TraceWarning, match="ratio of '340' to '380'"):
        assert_allclose(read_traces(path).values, UP / DOWN)
    assert_array_equal(read_traces(path, measurement="380").values, DOWN)
    assert_array_equal(read_traces(path, neurons=["ROI2 380"]).values, DOWN[:, [1]])


def test_metafluor_logs_events_among_the_frames(save):
    lines = RATIOS[3].to_csv(index=False).splitlines()
    regions = ['"Region 1","Location","(9, 9)","Area",50', ""]
    with pytest.warns(TraceWarning, match="remark on line 12"):
        traces = read_traces(save("\n".join([*regions, *lines[:9], '3.7,"KCl"', *lines[9:]])))
    assert_allclose(traces.values, UP / DOWN)


@pytest.mark.parametrize(
    "names",
    [
        ["cell 340", "cell 380", "cell 381"],
        ["Ch1", "Ch2", "Ch3"],
        ["cell1 L", "cell1 R", "cell1 M"],
        ["a-bg", "b-bg", "c bg subtracted"],
        ["cell1-bg", "cell2-bg", "cell3-bg"],
    ],
)
def test_neurons_with_suggestive_names_stay(save, names):
    assert read_traces(save(WIDE.set_axis(names, axis=1).to_csv())).names == tuple(names)


@pytest.mark.parametrize("pattern", ["{}", "plane0_{}", "F{}", "#{}", "Ch{}"])
def test_neurons_numbered_340_and_380_are_no_wavelengths(save, pattern):
    table = pd.DataFrame(np.tile(UP, 170), index=WIDE.index).rename(columns=pattern.format)
    traces = read_traces(save(table.to_csv()))
    assert traces.names == tuple(table)
    assert_array_equal(traces.values, table)


@pytest.mark.parametrize(
    ("first", "second", "background", "expected"),
    [("340", "380", None, UP / DOWN), ("mean", "bg", "bg", UP - DOWN)],
)
def test_two_measurements_are_paired_by_their_rois(save, first, second, background, expected):
    table = ratiometric(f"ROI{{}} {first}", f"ROI{{}} {second}").iloc[:, [0, 1, 3, 5, 6, 4, 2]]
    with TraceWarning.collect("file"), pytest.warns(TraceWarning, match="'speed' has only one"):
        traces = read_traces(save(table.assign(speed=UP[::-1, 0])), background=background)
    assert_allclose(traces.values, expected)


@pytest.mark.parametrize(
    "name", ["Background (a.u.)", "BG", "ROI 3 (bkg)", "background_1", "#3 (Backgr.)"]
)
def test_a_background_is_no_neuron(save, name):
    path = save(WIDE.rename(columns={"c": name}).to_csv())
    with pytest.warns(TraceWarning, match="give background="):
        assert_array_equal(read_traces(path).values, UP[:, :2])
    assert read_traces(path, neurons=[name]).names == (name,)
    traces = read_source(path, Recipe(background=name)).traces
    assert_allclose(traces.values, UP[:, :2] - UP[:, [2]])


@pytest.mark.parametrize(
    "table", [nis(FITC=UP, Background=DOWN), ratiometric("ROI{} F", "ROI{} Background")]
)
def test_each_roi_may_have_its_own_background(save, table):
    with pytest.warns(TraceWarning, match="give background='Background'"):
        assert_array_equal(read_traces(save(table)).values, UP)
    assert_allclose(read_traces(save(table), background="Background").values, UP - DOWN)


def test_one_of_a_long_tables_numbered_rois_may_be_the_background(save):
    path = save(nis(Mean=UP).astype({"ROI ID": str}).replace({"ROI ID": {"3": "Background"}}))
    assert_allclose(read_traces(path, background="Background").values, UP[:, :2] - UP[:, [2]])


def test_a_background_may_be_named_by_its_heading(save):
    path = save(WIDE.rename(columns="Mean({})".format).to_csv())
    assert_allclose(read_traces(path, background="Mean(c)").values, UP[:, :2] - UP[:, [2]])


@pytest.mark.parametrize(
    "rows",
    [
        *("Total,1,2,3\n", "\nMean,1,2,3\nStd. Dev.,1,2,3\n", "Sum (n=30),1,2,3\n"),
        *("," + ",".join(map(str, row.round(3))) + "\n" for row in (UP.sum(0), UP.mean(0))),
    ],
)
def test_totals_are_not_frames(save, rows):
    with pytest.warns(TraceWarning, match="total"):
        assert_array_equal(read_traces(save(WIDE.to_csv() + rows)).values, UP)


@pytest.mark.parametrize("stem", ["Var", "ratios_", "X0."])
@pytest.mark.parametrize("shape", [(60, 8), (60, 90)])
def test_a_made_up_heading_does_not_settle_the_orientation(save, stem, shape):
    smooth = np.random.default_rng(1).normal(size=shape).cumsum(axis=0).round(3)
    for values in (smooth, smooth.T):
        table = pd.DataFrame(values).add_prefix(stem)
        assert_array_equal(read_traces(save(table)).values, smooth)


def test_a_made_up_heading_over_noise_is_asked_about(save):
    with pytest.raises(ValueError, match="frames_axis="):
        read_traces(save(pd.DataFrame(UP.T).add_prefix("Var")))


def test_excel_97(tmp_path):
    book = xlwt.Workbook()
    book.add_sheet("notes").write(0, 0, "Mouse 3")
    sheet = book.add_sheet("data")
    for row, cells in enumerate([["Title"], [], ["Time (s)", *"abc"], *np.c_[TIMES, UP].tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, cell)
    book.save(path := tmp_path / "t.xls")
    traces = read_traces(path)
    assert_array_equal(traces.values, UP)
    assert (traces.names, traces.frame_rate) == (("a", "b", "c"), 2)
    path.write_bytes(path.read_bytes()[:700])
    with pytest.raises(ValueError, match=r"t\.xls is truncated"):
        read_traces(path)


def test_labels_that_differ_only_in_case_are_one_kind(save):
    events = read_events(save("event,time\nTone,1.5 s\ntone,2 min\ntone,4 s\n"))
    assert {kind: list(times) for kind, times in events.items()} == {"tone": [1.5, 4, 120]}
    log = read_events(save("time_s,channel,state\n1,Lick,1\n1.2,lick,0\n3,LICK,1\n3.2,Lick,0\n"))
    assert {kind: list(times) for kind, times in log.items()} == {"Lick": [1, 3]}
    entries = read_batch_table(save("input,group\na,Control\nb,drug\nc,control\n"))
    assert [entry.labels["group"] for entry in entries] == ["Control", "drug", "Control"]


def test_remarks_may_stand_beside_a_column_of_times_for_each_kind(save):
    path = save("a,b,Notes\n1.5,2.5,late\n3.5,4.5,\n")
    for times in (read_events(path), read_spike_times(path)):
        assert (list(times["a"]), list(times["b"])) == ([1.5, 3.5], [2.5, 4.5])


def test_units_and_totals_are_no_recordings(save):
    with pytest.warns(TraceWarning, match="total"):
        (entry,) = read_batch_table(save("input,frame_rate\n-,Hz\na.tif,30 Hz\nTotal,30\n"))
    assert entry.settings == {"frame_rate": 30}


def test_spikes_that_may_be_in_minutes_are_not_taken_for_seconds(save):
    with pytest.raises(ValueError, match="may be in min"):
        read_spike_times(save("neuron,peak_min\na,0.5\na,1.5\n"))
