import csv
import datetime
import re

import numpy as np
import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from skspike import TraceWarning, infer_spikes
from skspike.io import read_spike_times, read_traces

pytestmark = pytest.mark.filterwarnings("error::skspike.TraceWarning")

VALUES = np.random.default_rng(0).normal(size=(24, 3)).round(4)
NAMES = ("a", "b", "c")
FRAME = pd.DataFrame(VALUES, columns=NAMES)
TIMED = FRAME.set_index(pd.Index(np.arange(24) / 20, name="Time (s)"))
TEXT = TIMED.to_csv(lineterminator="\n")
HEADER, BODY = TEXT.split("\n", 1)


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_traces(path, **options)

    return read


def with_times(label, stamps):
    return FRAME.set_index(pd.Index(stamps, name=label)).to_csv()


SPELLINGS = {
    "plain": TEXT,
    "crlf": TEXT.replace("\n", "\r\n"),
    "old mac": TEXT.replace("\n", "\r"),
    "double spaced": TEXT.replace("\n", "\r\r\n"),
    "no last newline": TEXT.rstrip(),
    "bom": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "tabs": TEXT.replace(",", "\t"),
    "semicolons": TEXT.replace(",", ";"),
    "spaces": TEXT.replace(" (s)", "_s").replace(",", "   "),
    "spaces and decimal commas": TEXT.replace(" (s)", "_s").replace(",", " ").replace(".", ","),
    "decimal commas": TIMED.to_csv(sep=";", decimal=","),
    "quoted decimal commas": TIMED.to_csv(decimal=","),
    "declared separator": "sep=;\n" + TEXT.replace(",", ";"),
    "all quoted": TIMED.to_csv(quoting=csv.QUOTE_ALL),
    "padded": TEXT.replace(",", " , "),
    "trailing separators": TEXT.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in TEXT.splitlines()),
    "titles": "Mouse 3, day 2\n2024\nFrame rate,20\n\n" + TEXT,
    "many titles": "Setting,1\n" * 12 + "\n" + TEXT,
    "padded title": "Mouse 3,,,\n,,,\n" + TEXT,
    "comments": "# exported, 1, 2, 3\n" + TEXT + "# end\n",
    "empty rows": f"{HEADER}\n,,,\n\n{BODY},,,\n\n",
    "unit row": "Time,a,b,c\ns,dF/F,dF/F,dF/F\n" + BODY,
    "typographic minus": TEXT.replace("-", "−"),
    "savetxt header": "# " + TEXT,
    "milliseconds": with_times("time_ms", np.arange(24) * 50),
    "clock": with_times("Timestamp", [f"00:00:{i / 20:06.3f}" for i in range(24)]),
    "dates": with_times("time", pd.date_range("2024-01-01 23:59:59.5", periods=24, freq="50ms")),
    "row numbers too": TIMED.reset_index().to_csv(),
    "time last": FRAME.assign(t_s=np.arange(24) / 20).to_csv(index=False),
    "units in the cells": with_times("Time", [f"{i / 20} s" for i in range(24)]),
    "units in the cells too": with_times("t (ms)", [f"{i * 50}ms" for i in range(24)]),
    "mixed units": with_times("t", [f"{i / 20} s" if i % 2 else f"{i * 50} ms" for i in range(24)]),
    "accountants' negatives": re.sub(r"-([\d.]+)", r"(\1)", TEXT),
    "long format": TIMED.melt(var_name="neuron", ignore_index=False).to_csv(),
}


def test_utf_16_without_its_mark_needs_its_encoding(read):
    with pytest.raises(ValueError, match="encoding="):
        read(TEXT.encode("utf-16-le"))
    assert_array_equal(read(TEXT.encode("utf-16-le"), encoding="utf-16-le").values, VALUES)


@pytest.mark.parametrize("text", SPELLINGS.values(), ids=SPELLINGS)
def test_every_spelling_of_a_table_reads_alike(read, text):
    traces = read(text)
    assert_array_equal(traces.values, VALUES)
    assert traces.names == NAMES
    assert traces.frame_rate == pytest.approx(20)
    assert_allclose(traces.times, np.arange(24) / 20, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "names"),
    [
        (FRAME.to_csv(index=False, header=False), ("0", "1", "2")),
        (FRAME.to_csv(header=False), ("0", "1", "2")),
        (FRAME.to_csv(), NAMES),
        (FRAME.to_csv(index_label=False), NAMES),
        (FRAME.to_csv(index_label="Frame"), NAMES),
        (pd.DataFrame(VALUES, columns=[0.0, 1.0, 2.0]).to_csv(index=False), ("0.0", "1.0", "2.0")),
        (FRAME.to_csv(index=False).replace("c\n", "c\n  \n"), NAMES),
        (FRAME.assign(**{" ": range(24)}).to_csv(index=False), NAMES),
        (pd.DataFrame(VALUES).to_csv(), ("0", "1", "2")),
        (pd.DataFrame(VALUES).to_csv(index=False), ("0", "1", "2")),
        (pd.DataFrame(VALUES, columns=[517, 31, 802]).to_csv(index=False), ("517", "31", "802")),
        (FRAME.T.to_csv(header=False), NAMES),
        (FRAME.T.to_csv(), NAMES),
        (pd.DataFrame(VALUES.T).to_csv(), ("0", "1", "2")),
        (pd.DataFrame(VALUES.T).to_csv(header=False, index=False), ("0", "1", "2")),
    ],
)
def test_headers_and_indices_are_not_data(read, text, names):
    traces = read(text)
    assert_array_equal(traces.values, VALUES)
    assert (traces.names, traces.frame_rate, traces.times) == (names, None, None)


def test_whole_numbers_without_a_header_keep_their_first_row(read):
    counts = (VALUES * 100 + 900).astype(int)
    assert_array_equal(read(pd.DataFrame(counts).to_csv(index=False, header=False)).values, counts)


def test_a_first_row_that_may_be_a_header_is_pointed_out(read):
    text = pd.Series(VALUES[:, 0]).to_csv(index=False)
    with pytest.warns(TraceWarning, match="header=False"):
        assert len(read(text).values) == 24
    assert len(read(text, header=True).values) == 24
    assert len(read(text, header=False).values) == 25


@pytest.mark.parametrize("omit_separators", [False, True])
def test_ragged_columns_end_in_nan(read, omit_separators):
    ragged = VALUES.copy()
    ragged[10:, 2] = ragged[20:, 1] = np.nan
    text = pd.DataFrame(ragged).to_csv(index=False, lineterminator="\n")
    if omit_separators:
        text = text.replace(",,\n", "\n").replace(",\n", "\n")
    assert_array_equal(read(text).values, ragged)


@pytest.mark.parametrize("mark", ["", "NaN", "NA", "#N/A", "-", " "])
def test_missing_values(read, mark):
    traces = read(TEXT.replace(str(VALUES[5, 1]), mark))
    assert np.argwhere(np.isnan(traces.values)).tolist() == [[5, 1]]


def test_a_spreadsheets_error_is_neither_a_comment_nor_a_header(read):
    assert_array_equal(read("#DIV/0!,0.5\n1.5,2.5\n#REF!,3.5\n").values[:, 1], [0.5, 2.5, 3.5])


def test_an_empty_row_keeps_its_place_when_nothing_else_gives_the_time(read):
    with pytest.warns(TraceWarning, match="missing"):
        assert_array_equal(read("a\n1.5\n2.5\n\n3.5\n").values.ravel(), [1.5, 2.5, np.nan, 3.5])
    with pytest.warns(TraceWarning, match="line 3"):
        assert_array_equal(read("a,b\n1.5,1\n,\n3.5,2\n").values[:, 0], [1.5, np.nan, 3.5])


def test_imagej_keeps_only_the_means(read):
    header = " \tLabel\tArea(soma)\tMean(soma)\tMax(soma)\tArea(0012-0034)\tMean(0012-0034)\n"
    rows = (f"{i + 1}\tm.tif:{i}\t50\t{a}\t9\t60\t{b}\n" for i, (a, b, _) in enumerate(VALUES))
    traces = read(header + "".join(rows))
    assert traces.names == ("soma", "0012-0034")
    assert_array_equal(traces.values, VALUES[:, :2])


def test_inscopix_leaves_out_rejected_cells(read):
    text = " , C0, C1, C2\nTime(s)/Cell Status, accepted, rejected, undecided\n" + BODY
    assert read(text, all_rois=True).accepted.tolist() == [True, False, True]
    traces = read(text)
    assert (traces.names, traces.frame_rate) == (("C0", "C2"), 20)
    assert_array_equal(traces.values, VALUES[:, [0, 2]])
    assert read(text, all_rois=True).names == ("C0", "C1", "C2")


@pytest.mark.parametrize(
    ("text", "options", "expected"),
    [
        ("a\n0,5\n1,25\n", {}, [0.5, 1.25]),
        ("a;b\n30,912;1\n31,416;2\n", {}, [30.912, 31.416]),
        ("a\tb\n30.912\t1\n31.416\t2\n", {}, [30.912, 31.416]),
        ('a,b\n"1,234.5",1\n"2,000",2\n', {}, [1234.5, 2000]),
        ("a;b\n1.234,5;1\n2.000;2\n", {}, [1234.5, 2000]),
        ("a;b\n1 234,5;1\n2,5;2\n", {}, [1234.5, 2.5]),
        ("a\tb\n1,024\t1\n987\t2\n", {"decimal": "."}, [1024, 987]),
        ("a,b\n12%,1\n1.5E-1,2\n", {}, [0.12, 0.15]),
    ],
)
def test_number_formats(read, text, options, expected):
    assert_allclose(read(text, **options).values[:, 0], expected)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "is empty"),
        ("a,b\n", "no rows of numbers"),
        (b"\x00\x01\x02\x00\x00\x00" * 9, "not a text table"),
        (b"\xd0\xcf\x11\xe0" + bytes(9), "another OLE file"),
        (TEXT[:-12], "truncated"),
        (TEXT.replace("\n0.25,", '\n"0.25,'), "line 7: a quote is never closed"),
        (TEXT.replace("\n0.25,", "\0\0\n0.25,"), "line 6 has a zero byte"),
        (TEXT.replace(str(VALUES[5, 1]), "oops"), "line 7, column 3: 'oops'"),
        (TEXT.replace(str(VALUES[0, 1]), "oops"), "line 2, column 3: 'oops'"),
        (TEXT.replace(str(VALUES[5, 1]), "1_0"), "line 7"),
        (TEXT.replace(str(VALUES[5, 1]), "inf"), "'b' is infinite at frame 5"),
        (TEXT.replace(str(VALUES[5, 1]), "1,2"), "line 7: 5 cells"),
        (TEXT.replace(f",{VALUES[5, 1]}", ""), "line 7: 3 cells"),
        (TEXT.replace("\n0.25,", "\n,"), "line 7: this frame has no time"),
        (TEXT + "Oops,1,2,3\n", "line 26"),
        ("about 0.5,1.5,2.5\n" + "0.5,1.5,2.5\n" * 5, "line 1, column 1"),
        (TEXT + TEXT, "line 26"),
        ("a\n1.5\n2.5\noops\n3.5\n4.5\n5.5\n6.5\n", "line 4"),
        ("a\tb\n1,024\t1\n987\t2\n", "decimals or thousands"),
        ("12,5\n17,25\n11,5\n", "decimal comma"),
        (with_times("time", np.arange(24)[::-1] / 20), "does not advance"),
        (with_times("frame", np.arange(24) // 3), "repeated"),
        (with_times("time_s", np.arange(24) * 1e-7), "no recording has"),
        (with_times("t", ["5 ms", "7", *(f"{i} ms" for i in range(9, 31))]), "line 3"),
    ],
)
def test_faults_are_refused_by_name(read, text, cause):
    with pytest.raises(ValueError, match=cause) as raised:
        read(text)
    assert "table.csv" in str(raised.value)


def test_a_code_page_is_not_guessed_silently(read):
    text = TEXT.replace("a,b", "Zelle µ,b")
    with pytest.warns(TraceWarning, match="encoding="):
        assert read(text.encode("cp1252")).names[0] == "Zelle µ"
    japanese = TEXT.replace("a,b", "細胞,b").encode("shift_jis")
    assert read(japanese, encoding="shift_jis").names[0] == "細胞"


def test_the_users_frame_rate_wins(read):
    with pytest.warns(TraceWarning, match="imply 20 Hz"):
        traces = read(TEXT, frame_rate=10)
    assert traces.frame_rate == 10
    assert_allclose(traces.times, np.arange(24) / 10)


def test_times_without_a_unit_are_not_taken_for_seconds_if_they_may_not_be(read):
    text = with_times("Time", 1000 + np.arange(24) * 50)
    with pytest.warns(TraceWarning, match="no unit") as caught:
        assert read(text).frame_rate is None
    assert caught[0].message.kind == "frame_rate"
    assert_allclose(read(text, frame_rate=20).times, 1 + np.arange(24) / 20)


@pytest.mark.parametrize(
    "text", [with_times("t", np.arange(24) / 20), TIMED.T.to_csv(index_label="cell")]
)
def test_an_assumed_unit_is_said_to_be(read, text):
    with pytest.warns(TraceWarning, match="no unit .* is taken to be seconds"):
        traces = read(text)
    assert_array_equal(traces.values, VALUES)
    assert (traces.names, traces.frame_rate) == (NAMES, 20)
    assert_allclose(read(text, frame_rate=1 / 3).times, 3 * np.arange(24))  # so they were minutes


def test_an_absurd_rate_is_refused_on_every_route(read):
    times = np.arange(24) * 1e-7
    for table, options in [
        (FRAME.set_index(times), {}),
        (VALUES, {"times": times}),
        (VALUES, {"frame_rate": 1e7}),
        (VALUES, {"times": times * 1e15}),
    ]:
        with pytest.raises(ValueError, match="no recording has"):
            infer_spikes(table, **options)
    with pytest.warns(TraceWarning, match="rescaled"):
        assert read(with_times("time_s", times), frame_rate=20).frame_rate == 20


def test_an_unnamed_clock_is_not_a_neuron(read):
    with TraceWarning.collect() as caught:
        traces = read(BODY)
    assert "rises evenly" in str(caught[0])
    assert_array_equal(traces.values, VALUES)
    assert traces.frame_rate == 20


@pytest.mark.parametrize(("rate", "decimals"), [(60, 2), (30, 1), (30, 2), (7.5, 1)])
def test_rounded_times_give_the_true_rate(read, rate, decimals):
    times = np.arange(300) / rate
    traces = read("time_s,a\n" + "".join(f"{t:.{decimals}f},{np.sin(t)}\n" for t in times))
    assert traces.frame_rate == pytest.approx(rate, rel=2e-3)
    assert_allclose(np.diff(traces.times), 1 / rate, rtol=2e-3)


def test_dropped_frames_and_trials_keep_their_times(read):
    frames = np.delete(np.arange(26), [7, 8])
    assert_allclose(read(with_times("t_s", frames / 10)).times, frames / 10)
    assert_allclose(read(with_times("Frame", frames + 1), frame_rate=10).times, frames / 10)
    with pytest.warns(TraceWarning, match="starts a trial"):
        traces = read(with_times("trial", np.arange(24) // 12), frame_rate=10)
    assert_allclose(traces.times, np.arange(24) % 12 / 10)


def test_repeated_names_are_numbered(read):
    with pytest.warns(TraceWarning, match="named 'a'"):
        assert read("t_s,a,a,a (2)\n" + BODY).names == ("a", "a (3)", "a (2)")


def test_choosing_neurons(read):
    assert_array_equal(read(TEXT, neurons=["c", "a"]).values, VALUES[:, [2, 0]])
    with pytest.raises(ValueError, match="no neuron 'z'"):
        read(TEXT, neurons=["z"])


@pytest.mark.parametrize("option", [{"plane": 0}, {"variable": "x"}, {"all_rois": True}])
def test_options_that_would_change_nothing_are_refused(read, option):
    with pytest.raises(ValueError, match="does not apply"):
        read(TEXT, **option)


@given(
    values=st.lists(st.floats(-1e9, 1e9), min_size=20, max_size=20),
    marks=st.sampled_from([",.", ";.", ";,", "\t.", "\t,", "|."]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-32"]),
)
def test_any_numbers_come_back_exactly(tmp_path_factory, values, marks, encoding):
    table = pd.DataFrame(np.reshape(values, (10, 2)), columns=["α", "β"], index=TIMED.index[:10])
    path = tmp_path_factory.mktemp("table") / "t.txt"
    table.to_csv(path, sep=marks[0], decimal=marks[1], encoding=encoding)
    assert_array_equal(read_traces(path).values, table)


class TestWorkbooks:
    @staticmethod
    def save(path, **sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(path)
        return path

    ROWS = (["time_s", *NAMES], *([i / 20, *row] for i, row in enumerate(VALUES.tolist())))

    def test_the_sheet_with_numbers_is_found(self, tmp_path):
        rows = [["Mouse 3", datetime.date(2024, 1, 2)], [], *self.ROWS]
        traces = read_traces(self.save(tmp_path / "t.xlsx", notes=[["rate", 20]], data=rows))
        assert_array_equal(traces.values, VALUES)
        assert (traces.names, traces.frame_rate) == (NAMES, 20)

    def test_two_sheets_need_a_choice(self, tmp_path):
        path = self.save(tmp_path / "t.xlsx", one=self.ROWS, two=self.ROWS[:9])
        with pytest.raises(ValueError, match="'one', 'two'"):
            read_traces(path)
        assert len(read_traces(path, variable="two").values) == 8

    def test_true_numbers_stand_beside_text_with_decimal_commas(self, tmp_path):
        rows = [["a", "b"], [1.5, "2,25"], [1.125, "3,5"]]
        assert_array_equal(
            read_traces(self.save(tmp_path / "t.xlsx", data=rows)).values,
            [[1.5, 2.25], [1.125, 3.5]],
        )

    def test_uncalculated_formulas_are_not_missing_frames(self, tmp_path):
        path = self.save(tmp_path / "t.xlsx", data=[*self.ROWS, [1.2, "=B2*2", 1, 1]])
        with pytest.raises(ValueError, match="row 26: the formulas"):
            read_traces(path)

    def test_truncated(self, tmp_path):
        path = self.save(tmp_path / "t.xlsx", data=self.ROWS)
        path.write_bytes(path.read_bytes()[:-200])
        with pytest.raises(ValueError, match=r"t\.xlsx is truncated"):
            read_traces(path)


@pytest.mark.parametrize(
    ("label", "per_second"),
    [
        ("Time (h)", 1 / 3600),
        ("hours", 1 / 3600),
        ("t_min", 1 / 60),
        ("t [days]", 1 / 86_400),
        ("time_ns", 1e9),
    ],
)
def test_a_stated_unit_is_used(read, label, per_second):
    assert_allclose(
        read(with_times(label, np.arange(24) * per_second / 2)).times, np.arange(24) / 2
    )


def test_a_unit_in_its_own_row_is_used_in_any_column(read):
    rows = "".join(f"{i},{i / 600},{value}\n" for i, value in enumerate(VALUES[:, 0]))
    assert read(f"Frame,Time,a\n-,min,dF/F\n{rows}").frame_rate == pytest.approx(10)


def test_frames_and_unknown_units_are_never_seconds(read):
    frames = read(with_times("Time (frames)", np.arange(24)))
    assert (frames.names, frames.frame_rate) == (NAMES, None)
    with pytest.warns(TraceWarning, match="unknown unit 'cycles'"):
        assert read(with_times("Time (cycles)", np.arange(24) / 50)).frame_rate is None


@pytest.mark.parametrize("options", [{}, {"encoding": "utf-8"}])
def test_a_wrong_encoding_is_not_called_damage(read, options):
    with pytest.raises(ValueError, match=r"is not text in .* encoding='shift_jis'"):
        read(TEXT.replace("a,b", "神経,b").encode("cp932"), **options)


@pytest.mark.parametrize(
    ("name", "encoding"),
    [(name, "cp1252") for name in ("ä", "°C", "ÄÖÜ", "R1 [µm²]")]
    + [(name, "utf-8") for name in ("ΔF/F", "Боге", "µ", "細胞", "a coding: utf-7")],
)
def test_names_that_are_unlike_prose_are_not_garbled(read, name, encoding):
    with TraceWarning.collect():
        assert read(TEXT.replace("a,b", f"{name},b").encode(encoding)).names[0] == name


def test_a_quoted_name_may_hold_separators_and_line_breaks(read):
    traces = read('a 5" lens\n' + TEXT.replace("a,b", '"a,\n""x""",b'))
    assert traces.names == ('a, "x"', "b", "c")
    assert_array_equal(traces.values, VALUES)


class TestParquet:
    @pytest.fixture(autouse=True)
    def needs_pyarrow(self):
        pytest.importorskip("pyarrow")

    @pytest.mark.parametrize(
        "table",
        [
            TIMED,
            TIMED.reset_index(),
            FRAME.set_index(pd.timedelta_range(0, periods=24, freq="50ms")),
            FRAME.assign(when=pd.date_range("2024-01-01", periods=24, freq="50ms", tz="UTC")),
        ],
    )
    def test_times_in_a_column_or_the_index(self, tmp_path, table):
        table.to_parquet(tmp_path / "t.parquet")
        traces = read_traces(tmp_path / "t.parquet")
        assert_array_equal(traces.values, VALUES)
        assert (traces.names, traces.frame_rate) == (NAMES, pytest.approx(20))

    def test_spike_times(self, tmp_path):
        pd.DataFrame({"unit": [7, 3, 7], "time_ms": [5, 1, 9]}).to_parquet(tmp_path / "s.parquet")
        trains = read_spike_times(tmp_path / "s.parquet")
        assert_allclose([*trains["7"], *trains["3"]], [0.005, 0.009, 0.001])

    def test_too_large_or_truncated(self, tmp_path, monkeypatch):
        TIMED.to_parquet(path := tmp_path / "t.parquet")
        monkeypatch.setenv("SKSPIKE_MAX_GIGABYTES", "1e-7")
        with pytest.raises(ValueError, match="above the limit"):
            read_traces(path)
        path.write_bytes(path.read_bytes()[:-50])
        with pytest.raises(ValueError, match=r"t\.parquet is truncated"):
            read_traces(path)


def with_late_line(line):
    """Return a long table with one more line, below those that its layout is told from."""
    lines = ["a,b,c", *(",".join(map(str, VALUES[i % 24])) for i in range(500)), ""]
    return "\n".join([*lines[:450], line, *lines[450:]])


@pytest.mark.parametrize(
    ("line", "rows"),
    [
        ("0.5,,", [[0.5, np.nan, np.nan]]),
        ("NA,−1,-", [[np.nan, -1, np.nan]]),
        ("", []),
        ("# x", []),
    ],
)
def test_a_late_oddity_is_read_as_an_early_one(read, line, rows):
    plain = np.tile(VALUES, (21, 1))[:500]
    assert_array_equal(read(with_late_line(line)).values, [*plain[:449], *rows, *plain[449:]])


@pytest.mark.parametrize("line", ["1,2", "1,2,3,4", "1,x,3", '"1,5",2,3', "1_0,2,3", "1,True,3"])
def test_a_late_fault_is_refused_by_its_line(read, line):
    with pytest.raises(ValueError, match="line 451"):
        read(with_late_line(line))


@pytest.mark.parametrize("labels", ["24h", ["control"] * 4 + ["24h"] * 10 + ["2 days"] * 10])
def test_a_label_with_a_unit_of_time_is_no_neuron(read, labels):
    with pytest.warns(TraceWarning, match="'group' hold text"):
        traces = read(TIMED.assign(group=labels).to_csv())
    assert traces.names == NAMES
    assert_array_equal(traces.values, VALUES)


@pytest.mark.parametrize("heading", ["group", "Timepoint"])
def test_a_label_with_a_unit_of_time_is_no_measurement(read, heading):
    long = TIMED.melt(var_name="cell", ignore_index=False).assign(**{heading: "24h"})
    assert_array_equal(read(long.to_csv()).values, VALUES)


@pytest.mark.parametrize(("start", "step"), [(3590, 1), (0, 200)])
@pytest.mark.parametrize("is_long", [False, True])
def test_minutes_and_seconds_run_on_past_the_hour(read, start, step, is_long):
    seconds = start + step * np.arange(24)
    table = FRAME.set_index(pd.Index([f"{s // 60 % 60}:{s % 60:02}" for s in seconds], name="t"))
    table = table.melt(var_name="cell", ignore_index=False) if is_long else table
    traces = read(table.to_csv())
    assert_array_equal(traces.times, seconds - start)
    assert_array_equal(traces.values, VALUES)


def test_minutes_that_start_again_within_the_hour_are_trials(read):
    minutes = np.arange(24) % 12 * 4
    with pytest.warns(TraceWarning, match="starts a trial"):
        traces = read(with_times("t", [f"{minute}:00" for minute in minutes]))
    assert_array_equal(traces.times, 60 * minutes)


def test_the_isosbestic_wavelength_is_no_neuron(read):
    with pytest.warns(TraceWarning, match="ratio of '340' to '380'"):
        traces = read((TIMED + 9).set_axis(["340", "360", "380"], axis=1).to_csv())
    assert_allclose(traces.values, (VALUES[:, :1] + 9) / (VALUES[:, 2:] + 9))
