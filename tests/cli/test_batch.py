import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_equal

from skspike import Recipe, TraceWarning, analyse, analyse_study, io
from skspike.cli import main
from skspike.datasets import simulate, simulate_movie

OPTIONS = ["--frame-rate", "30", "--indicator", "GCaMP6f", "--units", "dff"]
RECIPE = Recipe(frame_rate=30, indicator="GCaMP6f", units="dff")
BROKEN = "day7"


def run(*words, code=0):
    outcome = CliRunner().invoke(main, list(map(str, words)), catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def save_recording(path, seed):
    np.save(path, simulate(300, 2, noise=0.02, spike_rate=1, random_state=seed).dff)


def contents(path):
    with np.load(path) as arrays:
        return dict(arrays)


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.npz")}


def wait_for_results(folder, number, is_running=lambda: True):
    deadline = time.monotonic() + 120
    while len(stamps(folder)) < number:
        assert is_running()
        assert time.monotonic() < deadline
        time.sleep(0.005)


@pytest.fixture(scope="module")
def twenty(tmp_path_factory):
    """Twenty recordings, of which one is cut short, and the results of the rest as a study."""
    folder = tmp_path_factory.mktemp("study")
    inputs = [folder / f"day{day}.npy" for day in range(20)]
    for seed, path in enumerate(inputs):
        save_recording(path, seed)
        if path.stem == BROKEN:
            path.write_bytes(path.read_bytes()[:1000])
    sound = [path for path in inputs if path.stem != BROKEN]
    for path, result in zip(sound, analyse_study(sound, RECIPE), strict=True):
        io.write_result(path.with_suffix(".npz"), result)
    return inputs, {path.name: contents(path) for path in folder.glob("*.npz")}


def assert_like_the_study(folder, expected):
    assert_equal({path.name: contents(path) for path in folder.rglob("*.npz")}, expected)
    spikes = pd.read_csv(folder / "neurons.csv").groupby("recording").n_spikes.sum()
    assert spikes.to_dict() == {name[:-4]: r["counts"].sum() for name, r in expected.items()}
    assert pd.read_csv(folder / "neurons.csv").expected_spikes.sum() == pytest.approx(
        sum(r["expected_counts"].sum() for r in expected.values()), abs=1
    )


def test_a_batch_that_is_killed_and_run_again_equals_analyse_study(tmp_path, twenty):
    inputs, expected = twenty
    words = ["batch", *inputs, *OPTIONS, "-o", tmp_path]
    with subprocess.Popen([sys.executable, "-m", "skspike", *words, "-q"]) as first:
        try:
            wait_for_results(tmp_path, 9, lambda: first.poll() is None)
        finally:
            first.kill()
    finished = stamps(tmp_path)
    assert len(finished) < 19

    second = run(*words, code=1)
    assert f"{BROKEN} failed" in second.stderr
    assert f"{19 - len(finished)} analysed, {len(finished)} already" in second.stdout
    assert finished.items() <= stamps(tmp_path).items()
    assert_like_the_study(tmp_path, expected)


def test_a_batch_learns_an_unnamed_indicator_as_the_study_does_and_only_once(tmp_path, twenty):
    inputs = twenty[0][:3]
    words = ["--frame-rate", 30, "--units", "dff", "-o", tmp_path]
    run("batch", *inputs[:2], *words)
    with pytest.warns(TraceWarning, match="No indicator"):
        study = analyse_study(inputs[:2], replace(RECIPE, indicator=None))
    assert study.calibration.saturation
    assert io.read_result(tmp_path / "day1.npz").recipe == study[1].recipe
    assert "1 analysed, 2 already" in run("batch", *inputs, *words).stdout
    assert io.read_result(tmp_path / "day2.npz").recipe.indicator == study[1].recipe.indicator


def test_a_batch_on_two_workers_survives_the_death_of_one(tmp_path, twenty, monkeypatch):
    distributed = pytest.importorskip("distributed")
    inputs, expected = twenty
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster:
        victim, done_before = next(iter(cluster.workers.values())).pid, []

        def kill_midway():
            wait_for_results(tmp_path, 5)
            os.kill(victim, getattr(signal, "SIGKILL", signal.SIGTERM))
            done_before.append(len(stamps(tmp_path)))

        monkeypatch.setattr(io, "read_traces", lambda *_, **__: pytest.fail("read here"), False)
        killer = threading.Thread(target=kill_midway, daemon=True)
        killer.start()
        scheduler = ["--scheduler", cluster.scheduler_address]
        outcome = run("batch", *inputs, *OPTIONS, "-o", tmp_path, *scheduler, code=1)
    assert done_before[0] < 19
    assert f"1 of 20 failed: {BROKEN}" in outcome.stderr
    assert_like_the_study(tmp_path, expected)


@pytest.fixture
def three(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("data").mkdir()
    for seed, name in enumerate("abc"):
        save_recording(f"data/{name}.npy", seed)


def redone(*more, code=0):
    before = stamps("out")
    run("batch", "data", *OPTIONS, "-o", "out", *more, code=code)
    return sorted(name[:-4] for name, _ in stamps("out").items() - before.items())


@pytest.mark.usefixtures("three")
class TestSecondRun:
    def test_only_what_is_missing_changed_or_damaged_is_done(self):
        assert redone() == ["a", "b", "c"]
        Path("data/c.npy").touch()
        assert redone("--format", "csv") == []
        assert set(io.read_spike_times("out/c.csv")) == {"0", "1"}
        save_recording("data/a.npy", 9)
        Path("out/b.npz").unlink()
        assert redone() == ["a", "b"]
        Path("out/c.npz").write_bytes(Path("out/c.npz").read_bytes()[:999])
        assert redone() == ["c"]
        assert redone("--seed", "1") == ["a", "b", "c"]

    def test_a_curated_result_is_tabulated_and_never_replaced_unasked(self):
        redone()
        curated = replace(io.read_result("out/a.npz"), accepted=[False, True])
        io.write_result("out/a.npz", curated, overwrite=True)
        assert redone() == []
        assert pd.read_csv("out/neurons.csv").accepted.tolist() == [0, 1, 1, 1, 1, 1]
        assert redone("--seed", "1", code=1) == ["b", "c"]
        assert redone("--seed", "1", "--overwrite") == ["a"]

    def test_the_users_own_files_and_the_inputs_are_kept(self):
        Path("out").mkdir()
        Path("out/neurons.csv").write_text("mine")
        assert redone(code=1) == []
        assert Path("out/neurons.csv").read_text() == "mine"
        np.savez("x.npz", dff=np.load("data/a.npy"))
        outcome = run("batch", "x.npz", *OPTIONS, "-o", ".", "--overwrite", code=1)
        assert "is an input" in outcome.stderr
        assert list(contents("x.npz")) == ["dff"]


def assert_same(path, expected):
    result = io.read_result(path)
    assert result.recipe == expected.recipe
    assert_equal(result.expected_counts, expected.expected_counts)


@pytest.mark.usefixtures("three")
class TestCalibration:
    def test_a_later_recording_joins_it_here_or_elsewhere_until_it_is_renewed(self):
        paths = [f"data/{name}.npy" for name in "abc"]
        Path("list.csv").write_text("input,Field\n" + "".join(f"{path},x\n" for path in paths))
        first = analyse_study(paths[:2], RECIPE, fields=["x", "x"])
        (later,) = analyse_study(paths[2:], RECIPE, fields=["x"], calibration=first.calibration)
        run("batch", *paths[:2], "--table", "list.csv", *OPTIONS, "-o", "out")
        Path("far").mkdir()
        shutil.copy("out/calibration.json", "far")
        run("batch", paths[2], "--table", "list.csv", *OPTIONS, "-o", "far")
        assert redone("--table", "list.csv") == ["c"]
        for path, expected in {"out/a": first[0], "out/c": later, "far/c": later}.items():
            assert_same(f"{path}.npz", expected)

        refused = run("batch", paths[0], *OPTIONS, "-o", "out", "--recalibrate", code=1)
        assert "also 'b'" in refused.stderr
        assert redone("--recalibrate") == ["a", "b", "c"]  # the folder remembers the fields
        assert_same("out/c.npz", analyse_study(paths, RECIPE, fields=["x"] * 3)[2])

    def test_a_cell_that_first_fires_later_changes_no_earlier_result(self):
        traces = np.load("data/a.npy")
        traces[:, 1] = np.random.default_rng(0).normal(0, 0.02, len(traces))
        np.save("data/a.npy", traces)
        Path("list.csv").write_text("input,field\ndata/a.npy,x\ndata/b.npy,x\ndata/c.npy,x\n")
        run("batch", "data/a.npy", "--table", "list.csv", *OPTIONS, "-o", "out")
        assert redone("--table", "list.csv") == ["b", "c"]

    @pytest.mark.parametrize("dropped", [[], ["data/c.npy", "out/c.npz"]])
    def test_one_made_with_a_mistaken_setting_does_not_outlast_the_mistake(self, dropped):
        redone("--frame-rate", "15")
        for path in dropped:
            Path(path).unlink()
        redone()
        assert_same("out/a.npz", analyse_study(sorted(Path("data").iterdir()), RECIPE)[0])

    def test_it_can_be_turned_off_and_a_mix_is_pointed_out(self):
        redone()
        outcome = run("batch", "data/a.npy", *OPTIONS, "-o", "out", "--separately")
        assert_same("out/a.npz", analyse("data/a.npy", RECIPE))
        assert "The calibration of 'a' is not" in outcome.stderr
        forgetful = run("batch", "data/a.npy", "--frame-rate", "30", "-o", "out")
        assert "The calibration of 'a' is not" in forgetful.stderr


@pytest.mark.usefixtures("three")
class TestTable:
    def test_each_row_brings_its_own_settings_name_and_labels(self):
        Recipe(frame_rate=30, indicator="GCaMP6f").save("recipe.toml")
        Path("data/list.csv").write_text(
            "My study;;;\nFile;Frame rate;name;mouse\n"
            "a.npy;;;m1\nb.npy;15,5;late;m2\nabsent.npy;;;m3\n"
        )
        run("batch", "--table", "data/list.csv", "--recipe", "recipe.toml", "-o", "out", code=1)
        assert replace(io.read_result("out/a.npz").recipe, study=None) == Recipe.load("recipe.toml")
        assert io.read_result("out/late.npz").frame_rate == 15.5
        table = pd.read_csv("out/neurons.csv")
        assert table.iloc[:, :3].to_numpy().tolist() == [
            [recording, mouse, neuron]
            for recording, mouse in [("a", "m1"), ("late", "m2")]
            for neuron in (0, 1)
        ]
        for shared in ("overview.html", "recordings.csv"):
            assert str(Path.cwd()) not in Path("out", shared).read_text(encoding="utf-8")
        assert "absent.npy does not exist" in pd.read_csv("out/failures.csv").error[0]

    @pytest.mark.parametrize(
        ("text", "message"),
        [
            ("input,indicater\na.npy,OGB1\n", "meant to be 'indicator'"),
            ("input,frame_rate\na.npy,fast\n", "line 2: 'fast' is no value"),
            ("input,indicator\na.npy,GCaMP99\n", "line 2: Unknown indicator"),
            ("mouse\nm1\n", "needs one called 'input'"),
            ("input,name\na.npy,x\nb.npy,X\n", "would be saved as 'x'"),
        ],
    )
    def test_a_mistake_stops_the_batch_before_any_work(self, text, message):
        Path("data/list.csv").write_text(text)
        assert message in run("batch", "--table", "data/list.csv", "-o", "out", code=1).stderr
        assert not Path("out").exists()


@pytest.mark.usefixtures("three")
def test_files_of_one_name_are_told_apart_by_their_folders():
    shutil.copytree("data", "other")
    run("batch", "data/a.npy", "other/a.npy", "data/b.npy", *OPTIONS, "-o", "out")
    assert sorted(stamps("out")) == ["b.npz", "data_a.npz", "other_a.npz"]


@pytest.mark.usefixtures("three")
@pytest.mark.parametrize("order", [1, -1])
def test_no_recording_takes_the_name_of_anothers_table(order):
    shutil.copy("data/b.npy", "data/a_bursts.npy")
    for path in ["data/a.npy", "data/a_bursts.npy"][::order]:
        run("batch", path, *OPTIONS, "-o", "out", "--format", "csv", "--overwrite")
    first, second = (Path(name).stem for name in sorted(stamps("out")))
    assert second != f"{first}_bursts"
    for name in first, second:
        assert "time_s" in pd.read_csv(f"out/{name}.csv")
        assert "share" in pd.read_csv(f"out/{name}_bursts.csv")


def test_the_movies_of_a_field_share_their_cells_and_a_later_one_changes_nothing(
    tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    for day, (silent, moved) in enumerate([(0, 0), (1, 5), (None, 2)]):
        random = np.random.default_rng(day)
        spikes = [random.uniform(0, 19, 0 if cell == silent else 15) for cell in range(4)]
        if day < 2:
            spikes[2] = []  # a cell that only the last day shows
        movie = simulate_movie(200, (56, 56), frame_rate=10, spike_times=spikes, random_state=0)
        np.save(f"day{day}.npy", movie.data[:, moved : moved + 50])
    Path("list.csv").write_text("input,field\nday0.npy,x\nday1.npy,x\nday2.npy,x\n")
    words = ["batch", "--table", "list.csv", "--frame-rate", "10", "-o", "out", "--n-jobs", "1"]
    paths, recipe = [f"day{day}.npy" for day in range(3)], Recipe(frame_rate=10)

    run(*words, *paths[:2])
    first = analyse_study(paths[:2], recipe, fields=["x", "x"], n_jobs=1)
    assert_same("out/day1.npz", first[1])
    before = stamps("out")
    run(*words)
    assert before.items() < stamps("out").items()
    names = pd.read_csv("out/neurons.csv").groupby("recording").neuron.agg(set)
    assert names.day0 == names.day1 < names.day2
    moves = pd.read_csv("out/recordings.csv").moved_pixels
    assert moves.tolist() == pytest.approx([0, 5, 2], abs=0.5)
    assert Path("out/overview.html").read_text(encoding="utf-8").count('alt="Overlay"') == 3

    run(*words, "--recalibrate")
    assert set(io.read_result("out/day0.npz").names) == set(map(str, names.day2))


def test_unnamed_tables_that_differ_in_cells_fail_only_their_field(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, n_cells in zip("abc", (2, 1, 1), strict=True):
        np.save(name, simulate(300, n_cells, noise=0.02, spike_rate=1, random_state=0).dff)
    Path("study.csv").write_text("input,field\na.npy,x\nb.npy,x\nc.npy,y\n")
    run("batch", "--table", "study.csv", "-o", "out", *OPTIONS, code=1)
    assert list(stamps("out")) == ["c.npz"]
    assert Path("out/failures.csv").read_text().count("2 and 1 cells, and no names") == 2
