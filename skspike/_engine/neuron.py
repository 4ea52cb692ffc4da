"""One neuron's way from the user's column, through a method, and back to the user's frames."""

import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from skspike._core.arrays import FloatArray
from skspike._core.doubts import Doubt, lowest_trust
from skspike._core.timeline import Timeline
from skspike._engine.alignment import spike_times, spikes_by_frame, undelay
from skspike._engine.calibration.belief import form_belief
from skspike._engine.calibration.stretches import usual_part
from skspike._engine.diagnosis import diagnose
from skspike._engine.method import Method, Prior
from skspike._engine.resizing import SharedSize, resized_prior
from skspike._engine.saturation import Pull, pull_on_saturation
from skspike._engine.sparse import believed_posterior
from skspike._engine.supervised import fit_indicator
from skspike._engine.trust import Assessment, assess
from skspike._input.bleaching import find_rest
from skspike._input.screening import clipped, flat_stretches, padding, unusable
from skspike._input.units import ARBITRARY_SPREAD, SCALED, Conversion, arbitrary_scale, as_in_trace
from skspike._model.parameters import Calibration, Trace
from skspike._model.statistics import frame_noise, resting_level
from skspike.indicators._indicator import BROAD, Indicator

# Of the doubt about a scale, this much stays in the count, as one spike can pass for several.
_SCALE_IN_COUNT = 0.3
_NO_LIGHT = -1.0  # as ΔF/F
_LEAST_HIDING = 0.2  # ΔF/F of a median above the resting level

_COMPARED_FRAMES = 2000
_LARGEST_RESCALING = 10.0
_RESCALED = Doubt(
    "The trace's scale is far from that of the trace that was fitted. Give the same neurons in "
    "the same units, or fit again.",
    "scale",
    "none",
)
_DARK = Doubt(
    "The trace was raw fluorescence in fit, but now rests near or below zero, so it has no "
    "spikes. Give it in the units that were fitted, or fit again.",
    "baseline",
    "none",
)
_NOT_FITTED = Doubt("The trace was unusable in fit, so it has no spikes.", "unusable", "none")
_NUMERICAL_ERRORS = (ArithmeticError, np.linalg.LinAlgError)


class NeuronFit(NamedTuple):
    """A neuron's calibration, and the units in which it holds."""

    calibration: Calibration | None  # None if the trace was unusable
    units: str  # the recording's, or "noise_scaled" for a raw trace that has no ΔF/F
    offset: float = 0.0
    scale: float = 1.0  # the trace's units per ΔF/F; for raw traces, see Method.raw_conversion
    warnings: tuple[str, ...] = ()
    input_noise: float = 0.0  # of the fitted trace, in its own units
    supervised_indicator: Indicator | None = None  # fitted to the neuron's recorded spikes
    prior: Prior | None = None  # that the calibration started from
    count_spread: float = 0.0  # what doubtful units or a study add to each side of its interval
    held_baseline: float | None = None  # ΔF/F, if a free one sank below zero light
    pull: Pull | None = None  # on the saturation, only in a survey under the broad prior

    def reported(self, name: str) -> float:
        """Return a fitted parameter in ΔF/F, or in the trace's own units if they are arbitrary."""
        if self.calibration is None:
            return math.nan
        value = getattr(self.calibration.parameters, name)
        return value * self.scale if self.units == "arbitrary" and name in SCALED else value


@dataclass(frozen=True)
class Job:
    """What every neuron of one call shares."""

    method: Method
    timeline: Timeline
    seed: int
    stimulus: FloatArray | None = None  # on the timeline's grid
    cell_type: str | None = None
    amplitude_bias: float = 0.0  # as in Prior
    is_survey: bool = False  # only the belief is wanted so far, and `finish_block` follows

    def fit_block(
        self,
        X: NDArray[Any],
        y: NDArray[Any] | None,
        units: str,
        indicator: Indicator,
        fixed: list[dict[str, float]],
        scale_spreads: FloatArray | None = None,
    ) -> list[NeuronFit]:
        """Calibrate each column of `X`. The spreads are as in `Traces`."""
        fits = []
        for i, given in enumerate(fixed):
            spikes = None if y is None else y[:, i]
            spread = 0.0 if scale_spreads is None else float(scale_spreads[i])
            try:
                fit = self._fit(self.column(X, i), spikes, units, indicator, given, spread)
            except _NUMERICAL_ERRORS as error:
                fit = NeuronFit(None, units, warnings=(_failure(error),))
            flat = flat_stretches(self.timeline.spread(X[:, i]), self.timeline.interval)
            fits.append(fit._replace(warnings=fit.warnings + flat))
        return fits

    def finish_block(
        self, X: NDArray[Any], surveyed: list[NeuronFit], sizes: list[SharedSize | None]
    ) -> list[NeuronFit]:
        """Calibrate each column from its survey, with spikes of a given size or else its own."""
        fits = []
        for i, (fit, size) in enumerate(zip(surveyed, sizes, strict=True)):
            try:
                fits.append(self._finish(self.column(X, i), fit, size))
            except _NUMERICAL_ERRORS as error:
                fits.append(NeuronFit(None, fit.units, warnings=(_failure(error),)))
        return fits

    def decode_block(
        self, X: NDArray[Any], fits: list[NeuronFit], wanted: Collection[str]
    ) -> list[dict[str, Any]]:
        """Infer the `wanted` fields of a result for each column of `X`."""
        block = []
        for i, fit in enumerate(fits):
            values = self.column(X, i)
            try:
                block.append(self._decode(values, fit, wanted))
            except _NUMERICAL_ERRORS as error:
                block.append(self._nothing(values, _failure(error)))
        return block

    def column(self, X: NDArray[Any], index: int) -> FloatArray:
        """Copy one neuron onto the grid, with any padding marked as missing."""
        values = self.timeline.spread(X[:, index])
        if not self.method.causal and (padded := padding(values)) is not None:
            values[padded] = np.nan
        return values

    def trace(self, values: FloatArray, fit: NeuronFit) -> tuple[Trace, Conversion] | None:
        """Convert a column to clean ΔF/F. None if it is empty, or raw with no positive baseline."""
        bounds, interval = self.timeline.bounds, self.timeline.interval
        conversion: Conversion | None = Conversion(fit.offset, fit.scale)
        if np.isnan(values).all():
            return None
        if fit.units == "raw":
            conversion = self.method.raw_conversion(values, bounds, interval)
        elif fit.units == "noise_scaled" and not self.method.causal:
            conversion = Conversion(find_rest(values, bounds, interval).light, fit.scale)
        if conversion is None:
            return None
        dff = (values - conversion.offset) / conversion.scale
        if np.isnan(dff).all():
            return None
        self.method.clean(dff)
        trace = Trace(dff, bounds, interval, stimulus=self.stimulus, kept=self.timeline.steps)
        if (at_ceiling := clipped(values)) is not None:
            trace = trace._replace(ceiling=float(np.fmin.reduce(dff[at_ceiling])))
        return trace, conversion

    def method_for(self, fit: NeuronFit) -> Method:
        """Return the method, with its settings in one neuron's ΔF/F."""
        method = self.method.for_units(fit.units, Conversion(fit.offset, fit.scale))
        return method if fit.held_baseline is None else method.with_baseline(fit.held_baseline)

    def _rng(self) -> np.random.Generator:
        # One seed for all, so that a neuron's result depends on neither its column nor n_jobs.
        return np.random.default_rng(self.seed)

    def _fit(
        self,
        values: FloatArray,
        spikes: NDArray[Any] | None,
        units: str,
        indicator: Indicator,
        fixed: Mapping[str, float],
        scale_spread: float,
    ) -> NeuronFit:
        if reason := unusable(values):
            return NeuronFit(None, units, warnings=(reason,))
        is_broad = indicator == Indicator.named(BROAD)
        fit, trace = self._choose_scale(values, units, indicator)
        fit = fit._replace(input_noise=frame_noise(values[:_COMPARED_FRAMES]))
        if fit.units in ("arbitrary", "noise_scaled"):
            scale_spread = ARBITRARY_SPREAD
        elif fit.units == "percent" and scale_spread and "amplitude" not in fixed:
            indicator = as_in_trace(indicator, trace)
        if scale_spread:
            spread = math.hypot(indicator.amplitude_spread, scale_spread)
            indicator = replace(indicator, amplitude_spread=spread)
        if fit.units == "arbitrary":
            fixed = {name: v / fit.scale if name in SCALED else v for name, v in fixed.items()}

        if spikes is not None and np.nansum(spikes) > 0:
            trace = trace._replace(spikes=self._recorded(spikes, indicator.delay))
            indicator, trace = fit_indicator(trace, Prior(indicator, fixed))
            fit = fit._replace(supervised_indicator=indicator)
        prior = Prior(indicator, fixed, self.cell_type, self.amplitude_bias)
        if "amplitude" not in fixed:
            fit = fit._replace(count_spread=_SCALE_IN_COUNT * scale_spread)
        usual = usual_part(trace, prior)
        calibration = self._calibrate(usual, fit, prior)
        if (rest := self._rest_to_hold(trace, fit, calibration)) is not None:
            fit = fit._replace(held_baseline=rest)
            calibration = self._calibrate(usual, fit, prior)
        if self.is_survey and is_broad and calibration.belief is not None:
            fit = fit._replace(pull=pull_on_saturation(usual, prior, calibration.belief))
        # What calibration says of a trace that it has misread would only mislead.
        misreading = diagnose(trace, prior, calibration.belief)
        warnings = fit.warnings + ((misreading,) if misreading else calibration.warnings)
        return fit._replace(calibration=calibration, warnings=warnings, prior=prior)

    def _calibrate(self, trace: Trace, fit: NeuronFit, prior: Prior) -> Calibration:
        method = self.method_for(fit)
        if not self.is_survey:
            return method.calibrate(trace, prior, self._rng())
        own = method.calibrate(trace, prior, self._rng()) if method.is_surveyed_whole else None
        belief = (own and own.belief) or form_belief(trace, prior)
        return (own or Calibration(belief.model))._replace(belief=belief)

    def _finish(self, values: FloatArray, fit: NeuronFit, size: SharedSize | None) -> NeuronFit:
        if fit.calibration is None or fit.prior is None:
            return fit
        belief, converted = fit.calibration.belief, self.trace(values, fit)
        assert belief is not None
        assert converted is not None
        trace, prior = converted[0], fit.prior._replace(belief=belief)
        if size is not None:
            prior = resized_prior(trace, prior, belief, size.spike)
            fit = fit._replace(count_spread=math.hypot(fit.count_spread, size.disagreement))
        calibration = self._calibrate(usual_part(trace, prior), fit, prior)
        warnings = fit.warnings + (() if self.method.is_surveyed_whole else calibration.warnings)
        return fit._replace(calibration=calibration, warnings=warnings, prior=prior)

    def _rest_to_hold(self, trace: Trace, fit: NeuronFit, calibration: Calibration) -> float | None:
        """Return the level on which the trace rests, if the fit's baseline is below zero light."""
        method, rest = self.method_for(fit), trace.rest
        # Only firing that never pauses can hide the baseline, and most cells are spared the test.
        level = rest + max(trace.noise / 2, _LEAST_HIDING)
        is_busy = np.count_nonzero(trace.dff > level) > np.count_nonzero(trace.dff <= level)
        if not is_busy or not _has_light(trace, fit) or method.with_baseline(rest) is method:
            return None
        baseline = method.decode(trace, calibration, {"baseline", "denoised"}, self._rng()).baseline
        assert baseline is not None
        return min(rest, 0.0) if baseline.min() < _NO_LIGHT else None

    def _choose_scale(
        self, values: FloatArray, units: str, indicator: Indicator
    ) -> tuple[NeuronFit, Trace]:
        fit = NeuronFit(None, units, scale=100.0 if units == "percent" else 1.0)
        if units != "arbitrary":
            converted = self.trace(values, fit)
            if converted is None:
                doubt = "The raw trace's resting level nears zero, so it has no ΔF/F."
            elif units == "raw" and _is_shrunken(converted[0].dff, indicator):
                doubt = (
                    "The raw trace's transients are too small for the indicator, as when "
                    "a camera's offset or the background is not subtracted."
                )
            else:
                return fit, converted[0]
            doubt = Doubt(f"{doubt} It is treated as being in arbitrary units.", "baseline")
            fit = NeuronFit(None, "noise_scaled", warnings=(doubt,))
        scale = arbitrary_scale(values, self.timeline.interval, indicator)
        offset = resting_level(values, frame_noise(values))
        fit = fit._replace(offset=offset, scale=scale)
        converted = self.trace(values, fit)
        assert converted is not None
        return fit, converted[0]

    def _recorded(self, spikes: NDArray[Any], delay: float) -> FloatArray:
        """Put recorded spikes on the grid, in the frames where their transients start."""
        grid = self.timeline.spread(spikes, fill=0.0)
        return undelay(grid, self.timeline, -delay)

    def _decode(
        self, values: FloatArray, fit: NeuronFit, wanted: Collection[str]
    ) -> dict[str, Any]:
        if fit.calibration is None:
            nothing = self._nothing(values, unusable(values) or _NOT_FITTED)
            causes = tuple(d for d in Doubt.all_of(fit.warnings) if d.kind == "out_of_view")
            return nothing | {"warnings": causes or nothing["warnings"]}
        if (converted := self.trace(values, fit)) is None:
            return self._nothing(values, unusable(values) or _DARK)
        trace, conversion = converted
        decoding = self.method_for(fit).decode(trace, fit.calibration, wanted, self._rng())
        model = fit.calibration.parameters
        output = spikes_by_frame(decoding, self.timeline, model.delay)
        if "phases" in wanted:
            output["spike_times"] = spike_times(decoding, self.timeline, model.delay)

        observed = ~np.isnan(trace.dff)
        # As a density of the user's values, so that it compares between scalings.
        jacobian = np.log(np.broadcast_to(conversion.scale, observed.shape)[observed]).mean()
        output["log_likelihood"] = decoding.log_likelihood / observed.sum() - jacobian
        output["warnings"] = fit.warnings
        if _is_rescaled(values, fit):
            output["warnings"] += (_RESCALED,)
        if "denoised" in wanted:
            pick = self.timeline.pick
            assert decoding.calcium is not None
            assert decoding.baseline is not None
            output["calcium"] = pick(
                undelay(decoding.calcium, self.timeline, model.delay, hold=True)
            )
            if _has_light(trace, fit):  # for a method that cannot hold its baseline, or a new trace
                decoding = decoding._replace(baseline=np.maximum(decoding.baseline, _NO_LIGHT))
            for name in ("baseline", "denoised"):
                level = conversion.offset + conversion.scale * getattr(decoding, name)
                output[name] = pick(np.nan_to_num(level))  # a causal conversion may start as NaN
            output["extras"] = {name: pick(grid) for name, grid in (decoding.extras or {}).items()}
            assert decoding.expected_counts is not None
            output["assessment"] = assess_fit(
                trace, decoding.expected_counts, fit, self.method.decodes_belief
            )
            if lowest_trust("spikes", Doubt.all_of(output["warnings"])) != "none":
                output["warnings"] += output["assessment"].doubts  # one cause is enough
        return output

    def _nothing(self, values: FloatArray, reason: Doubt) -> dict[str, Any]:
        """Give a trace that cannot be analysed no spikes, and itself as its baseline."""
        zeros = np.zeros(len(self.timeline.times))
        level = self.timeline.pick(values)
        return {
            **dict.fromkeys(("counts", "expected_counts", "probability", "calcium"), zeros),
            **dict.fromkeys(("baseline", "denoised"), np.nan_to_num(level)),
            "spike_times": np.empty(0),
            "log_likelihood": math.nan,
            "assessment": Assessment(0.0, "none", (math.nan, math.nan), ()),
            "warnings": (reason,),
            "extras": {},
        }


def assess_fit(
    trace: Trace, expected: FloatArray, fit: NeuronFit, decodes_belief: bool = False
) -> Assessment:
    """Judge any method's counts against the belief about the neuron."""
    assert fit.calibration is not None
    assert fit.prior is not None
    belief = fit.calibration.belief or form_belief(usual_part(trace, fit.prior), fit.prior)
    believed = expected if decodes_belief else believed_posterior(trace, belief)[0].means()[0]
    below, above = np.hypot([belief.below, belief.above], fit.count_spread).tolist()
    belief, model = belief._replace(below=below, above=above), fit.calibration.parameters
    return assess(trace, expected, model, belief, believed, fit.prior)


def _failure(error: Exception) -> Doubt:
    message = f"The model failed on this trace with {error!r}, so it has no spikes."
    return Doubt(f"{message} Check its values and times.", "unusable", "none")


def _has_light(trace: Trace, fit: NeuronFit) -> bool:
    """Whether the units tell where zero light is, and the trace rests above that."""
    is_relative = fit.units in ("dff", "percent", "raw")
    return is_relative and trace.rest > _NO_LIGHT


def _is_rescaled(values: FloatArray, fit: NeuronFit) -> bool:
    """Whether the trace's noise is far from that of the fitted one."""
    noise = frame_noise(values[:_COMPARED_FRAMES]) if len(values) > 50 else 0.0
    smaller, larger = sorted([noise, fit.input_noise])
    return smaller > 0 and larger > _LARGEST_RESCALING * smaller


def _is_shrunken(dff: FloatArray, indicator: Indicator) -> bool:
    """Whether transients stand clear of the noise, yet fall far short of one spike's size."""
    peak = np.nanquantile(dff, 0.999)
    return bool(6 * frame_noise(dff) < peak < 0.7 * indicator.amplitude)
