import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal, assert_equal

import skspike
from skspike import io
from skspike.cli import _demo, _gui, _infer, main
from skspike.datasets import simulate, simulate_movie
from skspike.metrics import error_rate
from skspike.workflow import Recipe

NAMES = ("soma", "=cell 2")
INFER = "infer traces.csv --indicator GCaMP6f"


def run(command, code=0):
    outcome = CliRunner().invoke(main, command, catch_exceptions=False)
    assert outcome.exit_code == code, outcome.output
    return outcome


def fails(command, code=1):
    """Return the message of a command that must fail with exactly one line."""
    (line,) = run(command, code).stderr.splitlines()
    return line


@pytest.fixture(scope="module")
def truth():
    return simulate(900, 2, noise=0.015, spike_rate=0.5, random_state=0)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch, truth):
    monkeypatch.chdir(tmp_path)
    io.write_traces("traces.csv", io.Traces(values=truth.dff, names=NAMES, frame_rate=30.0))
    np.save("traces.npy", truth.dff)
    return tmp_path


@pytest.fixture(scope="module")
def simulated():
    return simulate_movie(600, (40, 40), 3, silent_fraction=0, random_state=0)


@pytest.fixture
def movie(folder, simulated):
    simulated.save("movie.tif")
    io.write_rois("rois.zip", simulated.rois)
    return simulated


def test_version():
    assert run("--version").stdout == f"skspike {skspike.__version__}\n"


def test_a_table_becomes_named_spikes_and_a_summary(folder, truth):
    outcome = run(f"{INFER} -o s.csv -o s.npz --summary neurons.csv --report")
    result = io.read_result("s.npz")
    assert result.names == NAMES
    for recorded, inferred in zip(truth.spike_times, result.spike_times, strict=True):
        assert error_rate(recorded, inferred) < 0.2
    assert_equal(io.read_spike_times("s.csv"), dict(zip(NAMES, result.spike_times, strict=True)))
    assert_allclose(pd.read_csv("neurons.csv").quality, result.quality)
    assert f"rate quality {np.median(result.rate_quality):.2f}" in outcome.stdout
    assert "=cell 2" in (folder / "s.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("method", "name"),
    [("mlspike", "MLSpikeEstimator"), ("smc", "SMCSpikeEstimator"), ("rfs", "RFSBayesEstimator")],
)
def test_each_method_equals_its_estimator_with_seed_0(truth, method, name):
    np.save("short.npy", truth.dff[:200, :1])
    outcome = run(f"infer short.npy --frame-rate 30 --method {method} --decay-time 0.5 -qo s.npz")
    estimator = getattr(skspike, name)(frame_rate=30, decay_time=0.5, random_state=0)
    expected = estimator.fit_transform(truth.dff[:200, :1])
    assert_allclose(io.read_result("s.npz").expected_counts, expected, atol=1e-12)
    assert not outcome.stdout


def test_options_reach_the_estimator():
    run(f"{INFER} --neuron soma --units dff --seed 7 --set noise=0.03 -o s.npz")
    result = io.read_result("s.npz")
    assert (result.names, result.settings["arguments"]["random_state"]) == (("soma",), 7)
    assert_array_equal(result.parameters["noise"], [0.03])
    source = result.settings["input"]
    assert (source["files"], source["neurons"]) == (["traces.csv"], ["soma"])


def test_the_summary_says_if_the_priors_were_not_fitted():
    assert "not fitted" not in run(f"{INFER} -o a.csv").stdout
    assert "GCaMP6m (not fitted" in run("infer traces.csv --indicator gcamp6m -o b.csv").stdout


def test_options_overrule_a_saved_recipe():
    run(f"{INFER} --neuron soma --seed 7 --set decision=auto -o first.npz")
    run("infer traces.csv --recipe first.npz --seed 0 --set noise=[0.03] -o second.npz")
    assert io.read_result("second.npz").recipe == Recipe(
        indicator="GCaMP6f",
        neurons=["soma"],
        noise=[0.03],
        estimator_arguments={"decision": "auto"},
    )


@pytest.mark.parametrize("ending", ["mat", "nwb"])
def test_a_result_in_any_format_gives_its_recipe(ending):
    if ending == "nwb":
        pytest.importorskip("pynwb")
    run(f"{INFER} --seed 3 -o s.{ending}")
    assert Recipe.load(f"s.{ending}") == Recipe(indicator="GCaMP6f", random_state=3)


def test_rates_and_the_report_are_the_same_from_a_saved_result(folder):
    (folder / "events.csv").write_text("event,time\ntone,5\ntone,15\n")
    run(f"{INFER} -o s.npz --rates r.csv --bin-width 2 --events events.csv --reject soma")
    assert "1 rejected neuron" in run("rates s.npz -o again.csv --bin-width 2").stderr
    run("report s.npz -o again.html --events events.csv")
    for first, again in [("r.csv", "again.csv"), ("s.html", "again.html")]:
        assert (folder / first).read_bytes() == (folder / again).read_bytes()
    expected = io.read_result("s.npz").select("=cell 2").rates(2)
    assert_allclose(pd.read_csv("r.csv", index_col="time_s"), expected, atol=1e-6)
    assert '"kind":"tone"' in (folder / "s.html").read_text(encoding="utf-8")


def test_a_neuron_has_one_name_in_every_output(movie):
    rois = io.RoiSet(movie.rois.indices, movie.rois.shape, ["soma", "007", "cell ü"])
    io.write_rois("named.zip", rois)
    outputs = "-o s.npz -o s.csv -o s.mat --summary n.csv --rates r.csv --save-rois again.zip"
    run(f"infer movie.tif --rois named.zip {outputs}")
    result = io.read_result("s.npz")
    for names in (
        result.names,
        result.rois.names,
        result.to_dataframe().columns,
        io.read_spike_times("s.csv"),
        io.read_spike_times("s.mat"),
        io.read_rois("again.zip", rois.shape).names,
        pd.read_csv("n.csv").neuron,
        pd.read_csv("r.csv").columns[1:],
    ):
        assert tuple(names) == rois.names


def test_files_of_different_fields_point_to_batch(movie):
    simulate_movie(600, (40, 40), 3, random_state=1).save("other.tif")
    outcome = run("infer movie.tif other.tif --rois rois.zip -o s.npz")
    assert "use skspike batch" in outcome.stderr
    assert set(io.read_result("s.npz").trust) == {"none"}


def test_warnings_call_neurons_by_name(truth):
    pd.DataFrame({"live": truth.dff[:, 0], "dead": 0.0}).to_csv("t.csv", index=False)
    lines = run("infer t.csv --frame-rate 30 -o s.csv").stderr.splitlines()
    assert any(line.startswith("Warning: Neuron dead: ") for line in lines)
    assert not any("Neuron 1" in line for line in lines)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv -o s.csv", "absent.csv does not exist"),
        ("traces.npy -o s.csv", "with frame_rate= (--frame-rate)."),
        ("traces.csv -o s.txt", "must end in .csv or"),
        ("traces.csv -o absent/s.csv", "there is no folder"),
        ("traces.csv -o traces.csv --overwrite", "is an input"),
        ("traces.npy --frame-rate 30 -o traces.csv", "or use overwrite=True"),
        ("traces.csv -o s.csv --summary s.csv", "two outputs"),
        ("traces.csv -o s.csv --report traces.npy", "must end in .html"),
        ("traces.csv -o s.csv --indicator GCaMP9", "Unknown indicator"),
        ("traces.csv -o s.csv --frame-rate 0", "frame_rate must be a positive"),
        ("traces.csv -o s.csv --n-jobs 0", "--n-jobs cannot be 0"),
        ("traces.csv -o s.csv --lag 3", "method='mlspike'. Leave it out (--lag)"),
        ("traces.csv -o s.csv --register", "Leave it out (--register)"),
        ("traces.csv -o s.csv --neuropil 0.5", "(--neuropil) does not apply"),
        ("traces.csv -o s.csv --set colour=red", "--set takes NAME=VALUE"),
        ("traces.csv traces.npy -o s.csv", "does not state its frame rate"),
    ],
)
def test_mistakes_get_one_line_before_any_work(folder, monkeypatch, arguments, message):
    monkeypatch.setattr(_infer.Analysis, "result", lambda *_, **__: pytest.fail("the work started"))
    before = {path: path.read_bytes() for path in folder.iterdir()}
    assert message in fails(f"infer {arguments}")
    assert {path: path.read_bytes() for path in folder.iterdir()} == before


def test_a_wrong_flag_gets_one_line():
    assert "--frame-rate" in fails("infer traces.csv -o s.csv --framerate 30", code=2)


def test_an_interruption_writes_nothing(folder, monkeypatch):
    def interrupt(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(_infer.Analysis, "result", interrupt)
    assert "Interrupted" in fails(f"{INFER} -o s.csv", code=130)
    assert not (folder / "s.csv").exists()


@pytest.mark.parametrize(
    ("module", "arguments"), [("pynwb", "-o s.nwb"), ("distributed", "-o s.csv --scheduler x")]
)
def test_a_missing_extra_is_named(monkeypatch, module, arguments):
    monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install "skspike[' in fails(f"{INFER} {arguments}")


def test_a_movie_gives_the_spikes_of_its_extracted_traces(movie):
    run("infer movie.tif --rois rois.zip -o direct.npz")
    run("extract movie.tif --rois rois.zip -o cells.csv")
    run("infer cells.csv --units dff -o indirect.npz")
    direct, indirect = io.read_result("direct.npz"), io.read_result("indirect.npz")
    assert direct.names == indirect.names == movie.rois.names
    assert direct.counts.any()
    assert_array_equal(direct.counts, indirect.counts)


def test_an_inverted_movie_is_extracted_from_a_file_that_also_holds_traces(movie, truth):
    np.savez("both.npz", dff=truth.dff, movie=movie.data.max() - movie.data)
    run("extract both.npz --frame-rate 30 --inverted -o cells.csv")
    run("infer both.npz --variable movie --frame-rate 30 --inverted -o direct.npz")
    run("infer cells.csv --units dff --inverted -o indirect.npz")
    direct = io.read_result("direct.npz")
    assert len(direct.names) == len(movie.rois)
    assert_array_equal(direct.counts, io.read_result("indirect.npz").counts)


def test_raw_extraction_gives_plain_means(movie):
    run("extract movie.tif --raw -o cells.npz --save-rois found.zip")
    found = io.read_rois("found.zip", shape=(40, 40))
    means = [movie.data[:, found.mask(i)].mean(axis=1) for i in range(len(found))]
    assert_allclose(io.read_traces("cells.npz").values, np.transpose(means), rtol=1e-6)
    assert "neuropil= does not apply" in fails("extract movie.tif --raw --neuropil 1 -o c.csv")


def test_neither_a_movie_nor_its_rois_are_replaced(movie):
    command = "infer movie.tif --rois rois.zip -o s.csv --overwrite --save-rois"
    for path in map(Path, ["rois.zip", "movie.tif"]):
        before = path.read_bytes()
        assert "is an input" in fails(f"{command} {path}")
        assert path.read_bytes() == before


class TestScore:
    @staticmethod
    def score(folder, recorded, options="", check=run):
        (folder / "s.csv").write_text("neuron,time_s\na,1.1\na,2.3\na,9\nb,4\n")
        (folder / "r.csv").write_text(recorded)
        return check(f"score s.csv r.csv {options}")

    def test_neurons_are_paired_by_name(self, folder):
        outcome = self.score(folder, "neuron,time_s\nb,4\na,1\na,2\nc,5\n")
        assert [line.split() for line in outcome.stdout.splitlines()[1:4]] == [
            ["b", "1", "1", "0.000", "1.000", "1.000", "0.0"],
            ["a", "2", "3", "0.200", "0.667", "1.000", "200.0"],
            ["c", "1", "0", "1.000", "-", "0.000", "-"],
        ]
        assert outcome.stdout.splitlines()[4].split()[3] == "0.400"
        assert "'c' is not in it" in outcome.stderr

    def test_one_unnamed_neuron_needs_its_partner(self, folder):
        assert "--neuron" in self.score(folder, "1.0\n2.0\n", check=fails)
        outcome = self.score(folder, "1.0\n2.0\n", "--neuron a --window 0.2")
        assert outcome.stdout.splitlines()[1].split()[3] == "0.600"

    def test_milliseconds_are_noticed(self, folder):
        assert "in seconds" in self.score(folder, "a\n1000\n2000\n").stderr


def test_the_demo_scores_well_and_spares_the_users_files(folder):
    (folder / "mine").mkdir()
    (folder / "mine/movie.tif").write_text("mine")
    assert "movie.tif exists" in fails("demo mine")

    (folder / "demo").mkdir()
    _demo._claim(folder / "demo", overwrite=False)
    (folder / "demo/spikes.csv").write_text("from an earlier run")
    mean = next(line for line in run("demo").stdout.splitlines() if line.startswith("mean"))
    assert float(mean.split()[3]) < 0.25
    assert {path.name for path in (folder / "demo").iterdir()} == {"README.txt", *_demo._FILES}
    assert "from an earlier run" not in (folder / "demo/spikes.csv").read_text()
    assert (folder / "mine/movie.tif").read_text() == "mine"
    scored = run("score demo/spikes.csv demo/true_spikes.csv").stdout.splitlines()[-1]
    assert float(scored.split()[3]) < 0.25


def test_gui_runs_the_plugin_in_its_own_process(folder, monkeypatch):
    launched = []

    def launch(command):
        launched.append(command)
        return subprocess.CompletedProcess(command, 3)

    monkeypatch.setattr(_gui.subprocess, "run", launch)
    monkeypatch.setattr(_gui, "find_spec", lambda name: None)
    assert "skspike[napari]" in fails("gui")
    monkeypatch.setattr(_gui, "find_spec", lambda name: True)
    assert "does not exist" in fails("gui absent.tif")
    run("gui traces.npy", code=3)
    (command,) = launched
    assert command[-3:] == ["-m", "napari_skspike", str((folder / "traces.npy").resolve())]


def test_a_cluster_gives_the_local_result():
    distributed = pytest.importorskip("distributed")
    run(f"{INFER} -o local.npz")
    options = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with distributed.LocalCluster(
        n_workers=2, threads_per_worker=1, processes=False, **options
    ) as cluster:
        run(f"{INFER} -o remote.npz --scheduler {cluster.scheduler_address}")
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    local, remote = io.read_result("local.npz"), io.read_result("remote.npz")
    assert_array_equal(remote.expected_counts, local.expected_counts)


def test_a_table_loads_no_library_that_it_does_not_need():
    script = (
        "import sys; from skspike.cli import main\n"
        f"main({INFER.split()} + ['-qo', 's.csv'], standalone_mode=False); print(*sys.modules)"
    )
    printed = subprocess.run([sys.executable, "-c", script], capture_output=True, check=True).stdout
    heavy = {"matplotlib", "h5py", "pynwb", "openpyxl", "tifffile", "skimage", "qtpy", "dask"}
    assert not heavy & set(printed.decode().split())
