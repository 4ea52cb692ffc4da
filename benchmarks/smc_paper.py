"""Repeat the simulations of Vogelstein et al. (2007, 2009), and measure speed and memory.

    python benchmarks/smc_paper.py [SECTION ...]

Prints the tables of docs/benchmarks/smc.md, and draws into benchmarks/output/.
"""

import argparse
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
from _measuring import allocated, cpu_seconds, peak_of_program
from _scores import print_table
from matplotlib.figure import Figure
from smc_truth import AdaptingProblem, PublishedProblem, SmallProblem, simulate_paper
from wiener import wiener

from skspike import Indicator, SMCSpikeEstimator, plotting
from skspike._model.smoother import PREDICTION
from skspike.datasets import simulate
from skspike.metrics import error_rate, timing_error
from skspike.smc._kalman import filter_train

OUTPUT = Path(__file__).resolve().parent / "output"

# What a user who knows only the transient writes. It expects real neurons' bursts and variability.
PLAIN = Indicator(amplitude=0.1, decay_time=0.5)
# Side by side. Half the particles make the pairwise smoother four times as fast.
SOLVERS = {"Default": {}, "Published": {"solver": "published", "n_particles": 50}}
TRUE_COLOR = "#d55e00"


def seeds(count):
    return [np.random.default_rng(seed) for seed in range(count)]


def estimator(frame_rate=40, indicator=PLAIN, **arguments):
    return SMCSpikeEstimator(frame_rate, indicator, units="dff", random_state=0, **arguments)


def hill(calcium, *, step=0.3, rest=0.1, constant=1.3, exponent=1.2):
    """ΔF/F of a dye in µM of calcium, scaled so that one spike from rest gives 0.1."""

    def bound(spikes):
        power = np.maximum(rest + step * spikes, 0) ** exponent
        return power / (power + constant**exponent)

    return 0.1 * (bound(calcium) - bound(0)) / (bound(1) - bound(0))


HILL = {"dissociation_constant": 1.3, "hill_exponent": 1.2, "resting_calcium": 0.1}


def waxing(n_frames):
    """Return a log-rate that climbs from 0.5 to 20 Hz every ten seconds, saturating the dye."""
    return np.log(0.5) + np.log(40) * (np.arange(n_frames) % 400 / 400)[:, None]


class CurvedProblem(SmallProblem):
    """With the terms for real neurons, whose densities come from the estimator's recursion."""

    model = SmallProblem.model._replace(quadratic=0.7, amplitude_jitter=0.4, shot_noise=0.3)

    def log_densities(self):
        recording, neuron = self.recording(), self.neuron(heavy_tails=True)
        data = recording.dff, recording.noisiness, recording.bounds, recording.starts
        path = np.empty(len(self.dff), PREDICTION)
        trains = self.trains.reshape(-1, *self.drive.shape)
        return np.log([filter_train(*data, t, *neuron[:2], path)[2] for t in trains])


def enumeration():
    """Root-mean-square error against all 4,096 trains, over ten runs."""
    sizes, rows = [10, 100, 1000, 10_000], []
    figure = Figure(figsize=(8, 3), layout="constrained")
    axes = figure.subplots(1, 3)
    quantities = ["Log-likelihood", "Filter", "Smoother"]
    cases = {
        "Linear, conditional": (SmallProblem(), True, False),
        "Linear, prior": (SmallProblem(), False, False),
        "Curved, conditional": (CurvedProblem(), True, True),
        "Summed history, conditional": (AdaptingProblem(), True, False),
    }
    for name, (problem, conditional, heavy_tails) in cases.items():
        exact = problem.exact()
        runs = [[problem.sampled(n, conditional, g, heavy_tails) for g in seeds(10)] for n in sizes]
        for i, (ax, quantity) in enumerate(zip(axes, quantities, strict=True)):
            errors = [np.sqrt(np.mean([(run[i] - exact[i]) ** 2 for run in of])) for of in runs]
            rows.append([name, quantity, *(f"{error:.4f}" for error in errors)])
            ax.loglog(sizes, errors, "o-", ms=3, label=name)
            ax.set(title=quantity, xlabel="Particles")
    axes[0].set_ylabel("Error")
    axes[0].legend(frameon=False, fontsize="small")
    save(figure, "enumeration")
    print_table(["Model, sampler", "Quantity", *(f"{size:,}" for size in sizes)], rows)


def published_enumeration():
    """Root-mean-square error of the published solver against all 256 trains, over ten runs."""
    problem, sizes, rows = PublishedProblem(), [10, 100, 1000, 3000], []
    exact = problem.exact()
    for sampler in ("conditional", "prior"):
        runs = [[problem.sampled(n, sampler == "conditional", g) for g in seeds(10)] for n in sizes]
        for i, quantity in enumerate(["Log-likelihood", "Spikes", "Calcium"]):
            errors = [np.sqrt(np.mean([(run[i] - exact[i]) ** 2 for run in of])) for of in runs]
            rows.append([sampler, quantity, *(f"{error:.4f}" for error in errors)])
    print_table(["Sampler", "Quantity", *(f"{size:,}" for size in sizes)], rows)


def blind():
    """Error rate in percent from the OGB1 prior and default settings, on a minute at 1 Hz."""
    rows = []
    for name, shape in {"Linear": lambda calcium: 0.1 * calcium, "Hill curve": hill}.items():
        for noise in (0.1, 0.15):
            errors = {"kalman": [], "published": []}
            for seed in (100, 101):
                rng = np.random.default_rng([seed, round(100 * noise), len(name)])
                scale, decay = rng.uniform(0.4, 1), rng.uniform(0.5, 1)
                truth = simulate_paper(
                    2400, rng, decay_time=decay, response=shape, noise=noise / 10
                )
                for solver, found in errors.items():
                    X = scale * truth.dff
                    result = estimator(40, "OGB1", solver=solver).fit(X).infer(X)
                    found.append(100 * error_rate(truth.spike_times, result.spike_times[0]))
            cells = (" and ".join(f"{error:.1f}" for error in of) for of in errors.values())
            rows.append([name, str(noise), *cells])
    print_table(["Response", "Noise over amplitude", "Default", "Published"], rows)


def adaptation():
    """Fit a term of weight -0.4 that lasts 1 s, from 33 Hz. Three traces of 75 s."""
    cases = {"Default": {}, 'Default, `history="summed"`': {"history": "summed"}}
    cases["Published"] = SOLVERS["Published"]
    model = {"log_rate": 3.5, "history_weight": -0.4, "history_time": 1.0, "noise": 0.01}
    traces, rows = [simulate_paper(3000, rng, **model).dff for rng in seeds(3)], []
    for name, arguments in cases.items():
        fits = [estimator(history_times=[1.0], **arguments).fit(dff) for dff in traces]
        found = np.array([(fit.history_weights_[0, 0], fit.spike_rate_[0]) for fit in fits]).T
        rows.append([name, *(f"{v.mean():.2f} ({v.min():.2f} to {v.max():.2f})" for v in found)])
    print_table(["Solver", "Weight (true: -0.4)", "Rate at rest, Hz (true: 33.1)"], rows)


def samplers():
    """Compare the samplers with the same fitted model, on five traces of 50 s."""
    sizes, results = [10, 30, 100, 300], {}
    for rng in seeds(5):
        truth = simulate_paper(2000, rng, noise=0.01)
        fitted = estimator(substeps=5).fit(truth.dff)
        for sampler in ("conditional", "prior"):
            for size in sizes:
                changes = {"sampler": sampler, "n_particles": size}
                fitted._fitted_arguments |= changes  # or they would wait for another fit
                result = fitted.set_params(**changes).infer(truth.dff)
                r = np.corrcoef(result.expected_counts[:, 0], truth.counts)[0, 1]
                results.setdefault((sampler, size), []).append((r, result.log_likelihood[0]))
    rows = [
        [quantity, sampler, *(f"{np.mean(results[sampler, n], axis=0)[i]:.3f}" for n in sizes)]
        for i, quantity in enumerate(
            ["Correlation with the true counts", "Log-likelihood per frame"]
        )
        for sampler in ("conditional", "prior")
    ]
    print_table(["Quantity", "Sampler", *map(str, sizes)], rows)


def linear_filter():
    """Correlation with the true counts per frame, on three traces of 50 s."""
    figure = Figure(figsize=(10, 6), layout="constrained")
    cases = {
        "Linear": ({"log_rate": np.log(2)}, {}),
        "Saturating": ({"log_rate": waxing(2000), "response": hill, "shot_noise": 1.0}, HILL),
    }
    rows = []
    for axes, (name, (model, known)) in zip(
        figure.subplots(4, 2, sharex=True).T, cases.items(), strict=True
    ):
        for noise in (0.04, 0.01):
            scores = []
            for rng in seeds(3):
                truth = simulate_paper(2000, rng, noise=noise, **model)
                result, published = (
                    estimator(substeps=5, **known, **solver).fit(truth.dff).infer(truth.dff)
                    for solver in SOLVERS.values()
                )
                estimates = result.expected_counts[:, 0], best_wiener(truth, noise)
                compared = estimates[0], published.expected_counts[:, 0], estimates[1]
                scores.append([np.corrcoef(e, truth.counts)[0, 1] for e in compared])
            rows.append([name, str(noise), *(f"{r:.3f}" for r in np.mean(scores, axis=0))])
        axes[0].plot(result.times, truth.dff, color="0.5", lw=0.7)
        axes[0].set(title=name, ylabel="ΔF/F")
        for ax, label, estimate in zip(axes[1:], ["Smoother", "Wiener"], estimates, strict=False):
            ax.plot(result.times, np.where(truth.counts, truth.counts, np.nan), ".", c=TRUE_COLOR)
            ax.plot(result.times, estimate, lw=0.8)
            ax.set_ylabel(label)
        calcium = 0.1 + 0.3 * truth.calcium if known else truth.calcium
        axes[3].plot(result.times, calcium, color=TRUE_COLOR, lw=0.8, label="True")
        plotting.plot_calcium(result, start=10, stop=22, ax=axes[3])
    save(figure, "wiener")
    print_table(["Response", "Noise, ΔF/F", *SOLVERS, "Wiener filter"], rows)


def best_wiener(truth, noise):
    """Run the Wiener filter with the decay and the smoothing that suit the true spikes best."""
    rate = 40 * truth.counts.mean()
    estimates = [
        wiener(truth.dff[:, 0], 40, amplitude=0.1, decay_time=decay, noise=n, spike_rate=rate)
        for decay in (0.35, 0.5, 0.7, 1.0)
        for n in noise * np.array([0.5, 1, 2, 4])
    ]
    return max(estimates, key=lambda estimate: np.corrcoef(estimate, truth.counts)[0, 1])


def fifty_spikes(rng):
    truth = simulate_paper(4000, rng)
    return truth.dff[: round(40 * truth.spike_times[50])]


def recovery():
    """Error in percent from 50 spikes, over three traces, with the prior a factor of two off."""
    figure = Figure(figsize=(8, 3), layout="constrained")
    rows = []
    for ax, (name, solver) in zip(figure.subplots(1, 2, sharey=True), SOLVERS.items(), strict=True):
        for factors in [(0.5, 0.5), (0.5, 2), (2, 0.5), (2, 2)]:
            start = replace(PLAIN, amplitude=0.1 * factors[0], decay_time=0.5 * factors[1])
            fits = [
                estimator(40, start, substeps=5, **solver).fit(fifty_spikes(g)) for g in seeds(3)
            ]
            ratios = np.array([[f.amplitude_[0] / 0.1, f.decay_time_[0] / 0.5] for f in fits])
            errors = [f"{e.mean():.1f} (worst {e.max():.1f})" for e in 100 * np.abs(ratios.T - 1)]
            fall = max(abs(np.diff(f.log_likelihoods_[0]).min(initial=0)) for f in fits)
            label, most = "× {}, × {}".format(*factors), max(f.n_iter_ for f in fits)
            rows.append([name, label, *errors, str(most), f"{fall:.4f}"])
            ax.plot(fits[0].log_likelihoods_[0], "o-", ms=3, label=label)
        ax.set(xlabel="Iteration", title=name)
    figure.supylabel("Log-likelihood per frame", fontsize="medium")
    ax.legend(title="Starting amplitude, decay", frameon=False)
    save(figure, "recovery")
    print_table(["Solver", "Start", "Amplitude", "Decay", "Most iterations", "Largest fall"], rows)


def stimulus_filter():
    """Correlation with a five-dimensional filter, over three traces. The stimulus is white."""
    weights = np.array([1.0, 2.0, 0.5, -1.5, -0.5])
    figure = Figure(figsize=(9, 2.8), layout="constrained")
    rows = []
    for ax, n_spikes in zip(figure.subplots(1, 3, sharey=True), (50, 200, 800), strict=True):
        filters = {name: [] for name in SOLVERS}
        for rng in seeds(3):
            stimulus = rng.uniform(-0.5, 0.5, (20 * n_spikes, 5, 5))
            truth = simulate_paper(len(stimulus), rng, log_rate=1 + stimulus @ weights)
            stop = round(40 * truth.spike_times[n_spikes])
            for name, solver in SOLVERS.items():
                fitted = estimator(**solver).fit(truth.dff[:stop], stimulus=stimulus[:stop])
                filters[name].append(fitted.stimulus_filter_[0])
        ax.plot(weights, "s--", color=TRUE_COLOR, ms=4, label="True")
        ax.set_title(f"{n_spikes} spikes", loc="left")
        for name, found in filters.items():
            ax.plot(np.mean(found, axis=0), "o-", ms=3, label=name)
            r = np.corrcoef(weights, found)[0, 1:]
            scale = np.mean(found @ weights) / (weights @ weights)
            rows.append([str(n_spikes), name, f"{r.mean():.3f}", f"{r.min():.3f}", f"{scale:.2f}"])
    ax.legend(frameon=False)
    save(figure, "filter")
    print_table(["Spikes", "Solver", "Mean", "Worst", "Fitted over true scale"], rows)


def coverage():
    """How often true calcium is between the quartiles, over five traces of 75 s."""
    cases = {
        "Linear": ({"log_rate": np.log(2)}, {}),
        "Linear, `drift=0`": ({"log_rate": np.log(2)}, {"drift": 0}),
        "Linear, noisy calcium": ({"log_rate": np.log(2), "calcium_noise": 0.4}, {}),
        "Hill curve, in µM": ({"log_rate": waxing(3000), "response": hill, "noise": 0.01}, HILL),
    }
    rows = []
    for name, (model, known) in cases.items():
        shares, steps = [], []
        for rng in seeds(5):
            truth = simulate_paper(3000, rng, **model)
            fitted = estimator(substeps=5, **known).fit(truth.dff)
            lower, _, upper = fitted.infer(truth.dff).calcium_quartiles[..., 0].T
            calcium = 0.1 + 0.3 * truth.calcium if known is HILL else truth.calcium
            shares.append(np.mean((lower <= calcium) & (calcium <= upper)))
            steps.append(fitted.calcium_step_[0])
        step = f"{min(steps):.3f} to {max(steps):.3f} (true: 0.3)" if known is HILL else ""
        rows.append([name, f"{np.mean(shares):.2f} ({min(shares):.2f} to {max(shares):.2f})", step])
    print_table(["Model", "Coverage", "Calcium per spike, µM"], rows)


def timing():
    """Ten frames a second, and pulses of 10 ms that evoke most of the spikes. Three traces."""
    figure = Figure(figsize=(9, 4.5), layout="constrained")
    axes, results = figure.subplots(2, sharex=True), {}
    for rng in seeds(3):
        pulses = (rng.random((1200, 10, 1)) < 0.015).astype(float)
        log_rate = np.log(0.2) + 6.5 * pulses[..., 0]
        truth = simulate_paper(1200, rng, frame_rate=10, substeps=10, log_rate=log_rate)
        cases = {
            "One step per frame": (1, None),
            "Ten steps, no stimulus": (10, None),
            "Ten steps, with the stimulus": (10, pulses),
        }
        for i, (name, (substeps, stimulus)) in enumerate(cases.items()):
            for solver, arguments in SOLVERS.items():
                fitted = estimator(10, substeps=substeps, **arguments)
                result = fitted.fit(truth.dff, stimulus=stimulus).infer(
                    truth.dff, stimulus=stimulus
                )
                trains = truth.spike_times, result.spike_times[0]
                scores = 1000 * timing_error(*trains), error_rate(*trains)
                weight = fitted.stimulus_filter_.sum()
                results.setdefault((name, solver), []).append((*scores, weight))
                if i > 0 and solver == "Default":
                    axes[i - 1].clear()
                    plotting.plot_subframe_posterior(
                        result, recorded=truth.spike_times, start=10, stop=15, ax=axes[i - 1]
                    )
                    axes[i - 1].set_title(name, loc="left")
    save(figure, "timing")
    rows = []
    for names, scores in results.items():
        error, missed, weight = np.mean(scores, axis=0)
        rows.append([*names, f"{error:.1f}", f"{missed:.3f}", f"{weight:.1f}" if weight else ""])
    print_table(
        ["Model", "Solver", "Mean timing error, ms", "Error rate", "Weight (true: 6.5)"], rows
    )


def bleaching():
    """Error rate on 200 s of GCaMP6f while the cell loses half of its brightness. Four traces."""
    truth = simulate(6000, 4, spikes="bursty", variability=True, random_state=0)
    fading = 0.5 + 0.5 * np.exp(-truth.times / 60)[:, None]
    cases = {
        "No bleaching": (truth.dff, "dff"),
        "Raw fluorescence": (500 * fading * (1 + truth.dff), "raw"),
        "ΔF/F against the first frames": (fading * (1 + truth.dff) - 1, "dff"),
    }
    rows = []
    for name, (traces, units) in cases.items():
        result = estimator(30, "GCaMP6f").set_params(units=units).fit(traces).infer(traces)
        errors = map(error_rate, truth.spike_times, result.spike_times)
        rows.append([name, f"{np.mean(list(errors)):.3f}"])
    print_table(["Traces", "Error rate"], rows)


def speed():
    """CPU time with 100 particles on 200 s at 30 Hz, beside OASIS. The best of five runs."""
    from oasis.functions import deconvolve

    warnings.filterwarnings("ignore", ".*EM did not converge")  # the iterations are counted out
    dff = simulate(6000, spikes="bursty", variability=True, random_state=0).dff

    def best(call, runs=5):
        return 1e6 * min(cpu_seconds(call) for _ in range(runs)) / len(dff)

    def iteration(substeps):
        short, long = (
            estimator(30, "GCaMP6f", substeps=substeps, tol=0, max_iter=n) for n in (1, 5)
        )
        return (best(lambda: long.fit(dff)) - best(lambda: short.fit(dff))) / (4 * substeps)

    default, published = estimator(30, "GCaMP6f"), estimator(30, "GCaMP6f", solver="published")
    published.fit(dff[:100]).infer(dff[:100])  # compile
    durations = {
        "OASIS `deconvolve`, per frame": best(lambda: deconvolve(dff[:, 0])),
        **{f"One EM iteration, per time step, `substeps={n}`": iteration(n) for n in (1, 3, 10)},
        "`fit`, per frame": best(lambda: default.fit(dff)),
        "`infer`, per frame": best(lambda: default.infer(dff)),
        "Published `fit`, per frame": best(lambda: published.fit(dff), runs=1),
        "Published `infer`, per frame": best(lambda: published.infer(dff), runs=2),
    }
    oasis = next(iter(durations.values()))
    rows = [[name, f"{us:.2f}", f"{us / oasis:.0f}"] for name, us in durations.items()]
    print_table(["Call", "µs", "Times OASIS"], rows)


def memory():
    """Measure the peak of a fresh process that fits and infers up to an hour at 30 Hz."""
    program = """
import numpy as np
from skspike import SMCSpikeEstimator
from skspike.datasets import simulate
dff = simulate({0}, spikes="bursty", variability=True, random_state=0).dff
stimulus = np.random.default_rng(0).normal(size=(len(dff), {1})) if {1} else None
estimator = SMCSpikeEstimator(30, "GCaMP6f", solver="{2}", max_iter=2)
estimator.fit(dff, stimulus=stimulus).infer(dff, stimulus=stimulus)
"""
    cases = [(108_000, 0, "kalman"), (108_000, 5, "kalman")]
    cases += [(n_frames, 0, "published") for n_frames in (27_000, 54_000, 108_000)]
    rows = [[*map(str, case), f"{peak_of_program(program.format(*case)):.0f}"] for case in cases]
    print_table(["Frames", "Stimulus features", "Solver", "MB"], rows)

    dff = simulate(108_000, spikes="bursty", variability=True, random_state=0).dff
    estimator = SMCSpikeEstimator(30, "GCaMP6f", max_iter=1).fit(dff)
    estimator.infer(dff[:300])  # compiles
    print(f"\n`infer`: {allocated(lambda: estimator.infer(dff)) / len(dff):.0f} bytes a frame")
    stimulus = np.random.default_rng(0).normal(size=(30_000, 400))
    peak = allocated(lambda: estimator.fit(dff[: len(stimulus)], stimulus=stimulus))
    print(f"`fit`: {peak / stimulus.nbytes:.1f} times a stimulus of {stimulus.shape}")


def save(figure, name):
    OUTPUT.mkdir(exist_ok=True)
    figure.savefig(OUTPUT / f"smc-{name}.png", dpi=90)


SECTIONS = (
    enumeration,
    published_enumeration,
    blind,
    adaptation,
    samplers,
    linear_filter,
    recovery,
    stimulus_filter,
    coverage,
    timing,
    bleaching,
    speed,
    memory,
)

if __name__ == "__main__":
    names = [section.__name__ for section in SECTIONS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("sections", nargs="*", choices=[*names, "all"], default="all")
    chosen = parser.parse_args().sections
    for section in SECTIONS:
        if "all" in chosen or section.__name__ in chosen:
            print(f"\n## {section.__name__}: {section.__doc__}\n")
            section()
