"""One size of spike for the recordings of a study.

Calibration alone takes a busier recording to have larger spikes. So each recording's typical spike
is brought to the study's, and a cell that several recordings show gets the mean of its sizes.
Without a named indicator, the recordings first give its saturation, and are then surveyed again.
"""

import json
import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Any, Self

import numpy as np

from skspike._core.doubts import warn
from skspike._engine.saturation import likeliest_saturation
from skspike.indicators._indicator import BROAD, Indicator, resolve_indicator
from skspike.io._common.atomic import PathLike, atomic_write, check_ending
from skspike.io._common.guard import existing, reading
from skspike.workflow._recipe import Recipe
from skspike.workflow._settings import immutable
from skspike.workflow._sizes import StudySizes
from skspike.workflow._study.fields import SharedField
from skspike.workflow._study.looking import Look
from skspike.workflow._study.pooling import (
    CellSize,
    Typical,
    align,
    change_in_size,
    excess_size,
    mean_size,
    typical_size,
    unlikeness,
)
from skspike.workflow._study.surveying import SpikeKind, Survey, SurveyedCell

_VERSION = 1
_DIGITS = 5  # that a recipe keeps
_UNNAMED = (
    "No indicator is named, and traces show only roughly how it responds to a burst. So where the "
    "bursts differ in size, the ratio of two rates can be off by a third. Give indicator= "
    "(--indicator)."
)
_MIXED_UNITS = (
    "Some traces are in arbitrary units, and others in ΔF/F. Their spikes cannot be compared in "
    "size, so each group has its own calibration. To compare their rates, give all in one form."
)

Label = str | None  # of a field


@dataclass(frozen=True)
class StudyCalibration:
    """The sizes of spikes that the recordings of a study share.

    Give it to :func:`~skspike.analyse_study`, and further recordings join that study.

    Attributes
    ----------
    typical : dict
        For each indicator, the amplitude and the decay time of its typical spike, and how its
        cells fire.
    cells : dict
        The amplitude and the decay time for each cell of a field, by ``(field, kind, name)``.
    unsized : set
        The traces of cells that had fired nowhere yet, which a later recording must not change.
    fields : dict
        For each field of movies, its picture and its cells, to which further ones are matched.
    saturation : float or None
        As in :class:`~skspike.Indicator`, if it was learned from recordings that name none.
    """

    typical: Mapping[SpikeKind, Typical] = field(default_factory=dict)
    cells: Mapping[tuple[Label, SpikeKind, str], CellSize] = field(default_factory=dict)
    unsized: frozenset[tuple[Label, SpikeKind, str, float]] = frozenset()
    fields: Mapping[str, SharedField] = field(default_factory=dict)
    saturation: float | None = None

    def matching(self, looks: Sequence[Look | None], fields: Sequence[Label]) -> Self:
        """Match the cells of each field's recordings, in their order. None is no field."""
        by_label = defaultdict(list)
        for look, label in zip(looks, fields, strict=True):
            if label is not None:
                by_label[label].append(look)
        matched = {
            k: self.fields.get(k, SharedField()).including(own) for k, own in by_label.items()
        }
        return replace(self, fields={**self.fields, **matched})

    def with_saturation(self, surveys: Sequence[Survey]) -> Self:
        """Learn the saturation of an unnamed indicator, unless sizes were settled without it."""
        pulls = [[c.pull for c in one.values() if c.has_spikes and c.pull] for one in surveys]
        is_settled = self.saturation or any(kind.indicator == BROAD for kind in self.typical)
        if is_settled or sum(map(bool, pulls)) < 2:  # one recording is analysed as it is alone
            return self
        warn(_UNNAMED, "study")
        (saturation,) = _rounded([likeliest_saturation([*chain.from_iterable(pulls)])])
        return replace(self, saturation=saturation)

    def with_indicator(self, recipe: Recipe) -> Recipe:
        """Give a recipe that names no indicator the broad prior with the learned saturation."""
        broad = Indicator.named(BROAD)
        unlearned = replace(resolve_indicator(recipe.indicator), saturation=broad.saturation)
        if self.saturation is None or unlearned != broad:
            return recipe
        return replace(recipe, indicator=replace(broad, saturation=self.saturation))

    def including(self, surveys: Sequence[Survey], fields: Sequence[Label]) -> Self:
        """Add the indicators and the cells that are new. None as a field is no field."""
        recordings = defaultdict(list)
        for survey in surveys:
            for kind, cells in _by_kind(survey).items():
                recordings[kind].append(list(cells.values()))
        typical = {kind: size for kind, own in recordings.items() if (size := typical_size(own))}
        known = replace(self, typical=typical | dict(self.typical))
        if len({kind._replace(is_arbitrary=False) for kind in known.typical}) < len(known.typical):
            warn(_MIXED_UNITS, "study")
        self._warn_of_strangers(surveys, fields)

        sightings, quiet = defaultdict(list), []
        for survey, label in zip(surveys, fields, strict=True):
            for name, cell in known._aligned(survey)[0].items() if label is not None else ():
                key = label, cell.kind, name
                if cell.has_spikes:
                    sightings[key].append(cell)
                else:
                    quiet.append((key, _fingerprint(cell)))
        shared = {key: mean_size(seen) for key, seen in sightings.items()} | dict(self.cells)
        unsized = self.unsized | {(*key, trace) for key, trace in quiet if key not in shared}
        return replace(known, cells=shared, unsized=unsized)

    def _warn_of_strangers(self, surveys: Sequence[Survey], fields: Sequence[Label]) -> None:
        """Say so if a recording has no cell's name in common with the others of its field."""
        by_label: dict[Label, list[Iterable[str]]] = defaultdict(list)
        for survey, label in zip(surveys, fields, strict=True):
            if label is not None and survey:
                by_label[label].append(survey)
        earlier = {(label, name) for label, _, name, *_ in chain(self.cells, self.unsized)}
        earlier_fields = {label for label, _ in earlier}
        for label, recordings in by_label.items():
            times_named = Counter(chain.from_iterable(recordings))
            shared = {n for n, times in times_named.items() if times > 1 or (label, n) in earlier}
            has_others = len(recordings) > 1 or label in earlier_fields
            if has_others and any(map(shared.isdisjoint, recordings)):
                warn(
                    f"A recording of the field {label!r} shares no cell's name with the others. "
                    "Name the same cells alike, or give it another field.",
                    "study",
                )

    def _aligned(self, survey: Survey) -> tuple[Survey, str]:
        """Return the cells that take the typical spike's size, and how any others are unlike it."""
        aligned: dict[str, SurveyedCell] = {}
        unlike = ""
        for kind, cells in _by_kind(survey).items():
            if kind not in self.typical:  # none has fired
                aligned.update(cells)
            elif difference := unlikeness(cells.values(), self.typical[kind]):
                unlike = difference
            else:
                aligned.update(align(cells, self.typical[kind]))
        return aligned, unlike

    def recipe_for(self, recipe: Recipe, survey: Survey, field: Label = None) -> Recipe:
        """Return the recipe that puts one recording on this calibration."""
        aligned, unlike = self._aligned(survey)
        sized, excesses = dict(aligned), [(0.0, False)]
        for kind, cells in _by_kind(aligned).items():
            in_field = {
                name: self.cells[key]
                for name, cell in cells.items()
                if (key := (field, kind, name)) in self.cells
                and (*key, _fingerprint(cell)) not in self.unsized
            }
            kept, excess = change_in_size([(survey[n], cells[n], in_field[n]) for n in in_field])
            for name, (amplitude, decay_time, _) in in_field.items():
                amplitude *= math.exp(kept)
                sized[name] = cells[name]._replace(amplitude=amplitude, decay_time=decay_time)
            if kind in self.typical and not unlike:
                settled = [
                    cell._replace(**in_field[name]._asdict()) if name in in_field else survey[name]
                    for name, cell in cells.items()
                ]
                excesses += [excess, excess_size(settled, self.typical[kind])]
        sizes, own = (
            [(of[n].amplitude, of[n].decay_time) for n in sized] for of in (sized, survey)
        )
        log_ratio, is_unsettled = max(excesses, key=lambda pair: (pair[1], abs(pair[0])))
        log_ratio = round(log_ratio, _DIGITS)
        if not (unlike or log_ratio) and np.allclose(sizes, own, 10**-_DIGITS, 0):
            return replace(recipe, study=None)
        study = StudySizes(
            names=tuple(sized),
            amplitude=_rounded(cell.amplitude for cell in sized.values()),
            decay_time=_rounded(cell.decay_time for cell in sized.values()),
            noise=_rounded(cell.noise for cell in sized.values()),
            unlike=unlike,
            excess=log_ratio,
            is_unsettled=is_unsettled,
            made_with=recipe._spike_kind,
        )
        return replace(recipe, study=study)

    def to_dict(self) -> dict[str, Any]:
        """Return the calibration as JSON's types."""
        return {
            "version": _VERSION,
            "typical": [[kind, size._asdict()] for kind, size in sorted(self.typical.items())],
            "cells": sorted(self.cells.items()),
            "unsized": sorted(self.unsized),
            "fields": {label: known.to_dict() for label, known in sorted(self.fields.items())},
            "saturation": self.saturation,
        }

    @classmethod
    def from_dict(cls, saved: Mapping[str, Any]) -> Self:
        """Return the calibration that :meth:`to_dict` described."""
        if saved["version"] > _VERSION:
            raise ValueError("A newer skspike saved this calibration. Update skspike.")
        return cls(
            {SpikeKind(*kind): Typical(**size) for kind, size in saved["typical"]},
            {immutable(key): CellSize(*size) for key, size in saved["cells"]},
            frozenset(immutable(saved["unsized"])),
            {label: SharedField.from_dict(known) for label, known in saved["fields"].items()},
            saved["saturation"],
        )

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write it to a .json file, which replaces an existing one only if `overwrite`."""
        check_ending(path, (".json",))
        with atomic_write(path, overwrite=overwrite) as temporary:
            temporary.write_text(json.dumps(self.to_dict()), encoding="utf-8")

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read the file that :meth:`save` wrote."""
        with reading(file := existing(path), "a study's calibration"):
            return cls.from_dict(json.loads(file.read_bytes()))

    def __repr__(self) -> str:
        indicators = sorted({kind.indicator for kind in self.typical})
        return f"<StudyCalibration of {indicators}, with {len(self.cells)} named cells>"


def _by_kind(survey: Survey) -> dict[SpikeKind, Survey]:
    kinds: dict[SpikeKind, Any] = defaultdict(dict)
    for name, cell in survey.items():
        kinds[cell.kind][name] = cell
    return kinds


def _fingerprint(cell: SurveyedCell) -> float:
    return _rounded([cell.noise])[0]


def _rounded(values: Iterable[float]) -> tuple[float, ...]:
    return tuple(float(f"{value:.{_DIGITS}g}") for value in values)
