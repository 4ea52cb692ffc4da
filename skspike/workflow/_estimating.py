"""The last step: from traces to spikes."""

# ruff: noqa: RUF009 - setting() returns a dataclass field

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any

from skspike._core.checks import check_parameter
from skspike._core.doubts import warn_by_neuron
from skspike._core.timeline import time_unit_doubts
from skspike._core.traces import Traces
from skspike._engine.neuron import NeuronFit
from skspike.base import MODEL_PARAMETERS, BaseSpikeEstimator, fit_and_infer, survey_neurons
from skspike.indicators._indicator import Indicator, resolve_indicator
from skspike.mlspike.estimator import MLSpikeEstimator
from skspike.result import SpikeResult
from skspike.rfs import RFSBayesEstimator
from skspike.smc import SMCSpikeEstimator
from skspike.workflow._settings import (
    FrozenMapping,
    Section,
    Settings,
    checksum,
    given,
    refuse,
    setting,
)
from skspike.workflow._sizes import StudySizes, as_sizes

METHODS: dict[str, type[BaseSpikeEstimator]] = {
    "mlspike": MLSpikeEstimator,
    "smc": SMCSpikeEstimator,
    "rfs": RFSBayesEstimator,
}
# The traces bring the first two, a recipe has no recorded spikes, and the rest change no result.
NOT_IN_A_RECIPE = ("frame_rate", "units", "supervised", "n_jobs", "verbose")

PerNeuron = float | Sequence[float] | None


def _parameter(help: str, metavar: str) -> Any:
    return setting(Section.MODEL, help, float, metavar, per_neuron=True)


def _indicator(value: Any) -> str | Indicator:
    """Accept a name, an Indicator, or the table as which one is saved."""
    if isinstance(value, str | Indicator):
        return value
    try:
        return Indicator(**value)
    except TypeError as error:
        raise ValueError(f"indicator must be a name or a skspike.Indicator: {error}.") from None


@dataclass(frozen=True, kw_only=True)
class EstimatorSettings(Settings):
    """After `method`, each goes to the estimator's argument of its name."""

    method: str = setting(
        Section.MODEL,
        "mlspike (the default) is the most accurate, smc gives error bars, and rfs is causal.",
        tuple(METHODS),
        default="mlspike",
        offers={
            "MLSpike (most accurate)": "mlspike",
            "SMC (finer timing)": "smc",
            "RFS (causal)": "rfs",
        },
    )
    indicator: str | Indicator | None = setting(
        Section.MODEL,
        "Such as GCaMP6f or OGB-1.",
        _indicator,
        "NAME",
        offers={"Unknown": None, **{name: name for name in Indicator.names()}},
        if_not_given="a broad prior",
    )
    cell_type: str | None = setting(
        Section.MODEL, "If it is known.", ("excitatory", "interneuron"), if_not_given="unknown"
    )
    amplitude: PerNeuron = _parameter("Step of one spike from rest.", "DFF")
    decay_time: PerNeuron = _parameter("Time constant of the decay.", "SECONDS")
    rise_time: PerNeuron = _parameter("Time constant of the rise.", "SECONDS")
    noise: PerNeuron = _parameter("Standard deviation per frame.", "DFF")
    drift: PerNeuron = _parameter("The baseline's random walk, per root second.", "DFF")
    spike_rate: PerNeuron = _parameter("Firing rate.", "HZ")
    solver: str | None = setting(
        Section.MODEL,
        "mlspike: sparse (the default) or grid. smc and rfs: published.",
        str,
        "NAME",
        offers={"grid": "grid", "published": "published"},
    )
    calibration: str | None = setting(
        Section.MODEL, "mlspike: how to fit.", ("likelihood", "clean", "histogram")
    )
    n_particles: int | None = setting(
        Section.MODEL, "smc and rfs: the number of particles.", int, "N", label="Particles"
    )
    substeps: int | None = setting(Section.MODEL, "smc: time steps in each frame.", int, "N")
    lag: int | None = setting(Section.MODEL, "rfs: frames to wait before deciding.", int, "N")
    random_state: int = setting(
        Section.MODEL, "The random seed.", int, "N", default=0, label="Seed", if_not_given="0"
    )
    estimator_arguments: Mapping[str, Any] = FrozenMapping({})
    study: StudySizes | None = None  # only analyse_study sets it

    def _check(self) -> None:
        super()._check()
        object.__setattr__(self, "estimator_arguments", FrozenMapping(self.estimator_arguments))
        if self.study is not None:
            object.__setattr__(self, "study", as_sizes(self.study))
        resolve_indicator(self.indicator)
        for name, value in given(self).items():
            if name in MODEL_PARAMETERS:
                for number in value if isinstance(value, tuple) else [value]:
                    check_parameter(name, number)
        build_estimator(self)._check_arguments()

    @property
    def _spike_kind(self) -> str:
        """A checksum of the settings that a study's sizes of spikes rest on, and overrule."""
        is_own = isinstance(self.indicator, Indicator)
        indicator = self.indicator if is_own else resolve_indicator(self.indicator).name
        return checksum(indicator, self.cell_type)


def other_arguments(method: str) -> list[str]:
    """List what a method's estimator takes besides the settings that a recipe names."""
    named = {item.name for item in fields(EstimatorSettings)}
    return sorted(METHODS[method]().get_params().keys() - named - set(NOT_IN_A_RECIPE))


def build_estimator(recipe: EstimatorSettings) -> BaseSpikeEstimator:
    """Return the unfitted estimator that the recipe describes."""
    estimator = METHODS[recipe.method]()
    arguments = given(recipe, Section.MODEL) | {"random_state": recipe.random_state}
    arguments.pop("method", None)
    taken = estimator.get_params()
    unused = {name: value for name, value in arguments.items() if name not in taken}
    refuse(unused, f"method={recipe.method!r}")
    others = other_arguments(recipe.method)
    for name in recipe.estimator_arguments.keys() - others:
        raise ValueError(
            f"estimator_arguments cannot hold {name!r}. With method={recipe.method!r}, its names "
            f"are: {', '.join(others) or 'none'}."
        )
    return estimator.set_params(**arguments, **recipe.estimator_arguments)


def calibrate_alone(
    traces: Traces, recipe: EstimatorSettings, n_jobs: int | None, verbose: int
) -> list[NeuronFit]:
    """Do the part of `estimate` that needs no other recording."""
    estimator = build_estimator(recipe).set_params(n_jobs=n_jobs, verbose=verbose)
    return survey_neurons(estimator, _with_clock_doubts(traces))


def estimate(
    traces: Traces,
    recipe: EstimatorSettings,
    n_jobs: int | None,
    verbose: int,
    surveyed: list[NeuronFit] | None = None,
) -> SpikeResult:
    """Fit and infer, and warn of each neuron's doubts. `surveyed` is from `calibrate_alone`."""
    estimator = build_estimator(recipe).set_params(n_jobs=n_jobs, verbose=verbose)
    sizes = recipe.study.of(traces, recipe) if recipe.study else []
    if any(sizes):
        surveyed = surveyed or calibrate_alone(traces, recipe, n_jobs, verbose)
    result = fit_and_infer(estimator, _with_clock_doubts(traces), surveyed, sizes)
    warn_by_neuron(result.names, result.warnings)
    # How the work was spread changes nothing, and must not make two results differ.
    arguments = {**result.settings["arguments"], "n_jobs": None, "verbose": 0}
    return replace(result, settings={**result.settings, "arguments": arguments})


def _with_clock_doubts(traces: Traces) -> Traces:
    about_clock = time_unit_doubts(traces.timeline, traces.frame_rate)
    return traces.with_doubts([about_clock] * len(traces.names))
