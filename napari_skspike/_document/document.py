"""Everything that belongs to one recording, and every edit of it."""

import copy
import uuid
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from napari_skspike._document.cells import (
    Cell,
    CellSet,
    Pixels,
    are_known,
    digest_of,
    numbers_after,
)
from napari_skspike._document.outcomes import Outcome, Outcomes
from napari_skspike._document.recording import Recording
from napari_skspike._document.settings import DETECTION, without
from napari_skspike._document.table import CellFigures
from skspike import SpikeResult
from skspike.activity import Events
from skspike.io import RoiSet
from skspike.workflow import Recipe


@dataclass(frozen=True, eq=False)
class Decisions:
    """All that the user has decided. Undoing an edit goes back to an earlier one."""

    recipe: Recipe
    cells: CellSet = field(default_factory=CellSet)
    rejected: frozenset[str] = frozenset()
    removed: tuple[Pixels, ...] = ()  # which detection must not bring back
    recorded: Mapping[str, NDArray[np.float64]] = field(default_factory=dict)  # seconds, by cell
    events: Events = field(default_factory=Events)
    accepted: frozenset[str] = frozenset()  # a cell in neither this nor `rejected` is unreviewed


class Document:
    """A recording with its state, the history of that, and the results that belong to it.

    Attributes
    ----------
    state : Decisions
    recipe : Recipe
        The state's, less the settings that only find cells and so change no cell's result.
    shown : dict of str to Outcome
        The results of the present cells under the present recipe. There are no others to see.
    table : CellFigures
        The figures of the cells.
    given_names : dict of str to str
        Every name that a cell has had, with the digest of the pixels that it was given to.
    saved : tuple or None
        The state and the results that a file holds, or None if none holds this work.
    path : pathlib.Path or None
        Where the document was saved.
    results_file : pathlib.Path or None
        The file that it was opened from or saved in, where a recovery copy finds its results.
    """

    def __init__(self, recording: Recording, state: Decisions) -> None:
        self.recording = recording
        self.key = uuid.uuid4().hex
        self.path: Path | None = None
        self.results_file: Path | None = None
        self.given_names = {name: cell.digest for name, cell in state.cells.items()}
        self.other_inputs: list[Path] = []  # such as tables of events, which no export may replace
        self.recovered_from: Path | None = None  # a copy that goes once there is a newer one
        self.outcomes = Outcomes()
        self._undoable: list[tuple[str, Decisions]] = []
        self._redoable: list[tuple[str, Decisions]] = []
        self.state, self.recipe = state, without(state.recipe, DETECTION)
        self._match_outcomes()
        self.saved: tuple[Decisions, Mapping[str, Outcome]] | None = (state, self.shown)

    @property
    def cells(self) -> CellSet:
        """The present cells."""
        return self.state.cells

    @property
    def kept(self) -> NDArray[np.bool_]:
        """For each cell, whether it is accepted or unreviewed."""
        return ~self.table.among(self.state.rejected)

    @property
    def is_complete(self) -> bool:
        """Whether every cell has its final result, and all were made alike."""
        settings = [outcome.result.settings for outcome in self.shown.values()]
        is_final = bool(self.cells and self.table.final.all())
        return is_final and all(own == settings[0] for own in settings)

    def snapshot(self) -> "Document":
        """Return a copy for another thread to read, which later edits do not change."""
        frozen = copy.copy(self)
        frozen.given_names = dict(self.given_names)
        return frozen

    def result(self) -> SpikeResult:
        """Return the result of all cells, with the rejected ones marked."""
        if not self.is_complete:
            raise ValueError("Some cells have no final result yet. Press Run.")
        joined = SpikeResult.join([outcome.result for outcome in self.shown.values()])
        return replace(joined, accepted=self.kept)

    def store(self, outcomes: Iterable[Outcome]) -> None:
        """Keep results. They are shown while the cells and settings are those they were made of."""
        self.outcomes.add(outcomes)
        self._match_outcomes()

    @property
    def is_unsaved(self) -> bool:
        """Whether closing it would lose work."""
        return bool(self.cells) and self.saved != (self.state, self.shown)

    def set_recipe(self, recipe: Recipe) -> None:
        """Change the settings."""
        if recipe != self.state.recipe:
            self.edit("the change of settings", recipe=recipe)

    def add(self, rois: RoiSet, *, keep_names: bool = False) -> tuple[str, ...]:
        """Add the ROIs that are not here already, and return the names that they get."""
        self.require_movie("added")
        # Traces that came without ROIs cannot be analysed beside outlined cells.
        kept = list(self.cells.values()) if self.cells.shape else []
        here = {cell.digest for cell in kept}
        rois = rois.select([len(p) > 0 and digest_of(p) not in here for p in rois.indices])
        names = self._name(rois, keep_names)
        if names:
            cells = CellSet([*kept, *CellSet.of(names, rois).values()], rois.shape)
            self._edit_cells(f"adding {_listed(names)}", cells)
        return names

    def add_detected(self, found: RoiSet) -> tuple[str, ...]:
        """Add the cells that are neither outlined already nor were removed."""
        outlined = self.cells.rois.indices if self.cells.rois is not None else ()
        return self.add(found.select(~are_known(found, [*outlined, *self.state.removed])))

    def reshape(self, name: str, pixels: Pixels) -> None:
        """Give a cell other pixels."""
        self.require_movie("redrawn")
        if (new := Cell(name, pixels)).digest != self.cells[name].digest:
            cells = CellSet({**self.cells, name: new}.values(), self.cells.shape)
            self._edit_cells(f"redrawing cell {name}", cells)

    def remove(self, names: Collection[str]) -> None:
        """Delete cells."""
        self.require_movie("removed")
        pixels = [self.cells[name].pixels for name in names]
        removed = (*self.state.removed, *(own for own in pixels if own is not None))
        cells = CellSet(self._others(names), self.cells.shape)
        self._edit_cells(f"removing {_listed(names)}", cells, removed=removed)

    def merge(self, names: Collection[str]) -> str:
        """Replace cells with one that has all their pixels, and return its new name."""
        self.require_movie("merged")
        if len(names) < 2 or (rois := self.cells.rois) is None:
            raise ValueError("Select at least two outlined cells to merge.")
        parts = rois.select([self.cells.positions[name] for name in names]).indices
        merged = RoiSet([np.unique(np.concatenate(parts))], rois.shape)
        (name,) = self._name(merged, keep_names=False)
        cells = CellSet([*self._others(names), Cell(name, merged.indices[0])], rois.shape)
        self._edit_cells(f"merging {_listed(names)}", cells)
        return name

    def set_accepted(self, names: Collection[str], accepted: bool | None) -> None:
        """Accept or reject cells, or with None make them unreviewed. That changes no result."""
        before = {True: self.state.accepted, False: self.state.rejected}
        marks = {
            verdict: marked.union(names) if verdict == accepted else marked.difference(names)
            for verdict, marked in before.items()
        }
        if marks != before:
            verb = {True: "accepting", False: "rejecting", None: "unmarking"}[accepted]
            self.edit(f"{verb} {_listed(names)}", accepted=marks[True], rejected=marks[False])

    @property
    def next_undo(self) -> str | None:
        """What `undo` would take back."""
        return self._undoable[-1][0] if self._undoable else None

    @property
    def next_redo(self) -> str | None:
        """What `redo` would do again."""
        return self._redoable[-1][0] if self._redoable else None

    def undo(self) -> str:
        """Take back the last edit, and return what it was."""
        return self._travel(self._undoable, self._redoable, "undo")

    def redo(self) -> str:
        """Repeat the edit that was last taken back, and return what it was."""
        return self._travel(self._redoable, self._undoable, "redo")

    def _travel(
        self,
        origin: list[tuple[str, Decisions]],
        destination: list[tuple[str, Decisions]],
        verb: str,
    ) -> str:
        if not origin:
            raise ValueError(f"There is nothing to {verb}.")
        label, state = origin.pop()
        destination.append((label, self.state))
        self._enter(state)
        return label

    def edit(self, label: str, **changes: Any) -> None:
        """Change fields of the state, in one step that can be undone."""
        self._undoable.append((label, self.state))
        self._redoable.clear()
        self._enter(replace(self.state, **changes))

    def _edit_cells(self, label: str, cells: CellSet, **changes: Any) -> None:
        recorded = {name: train for name, train in self.state.recorded.items() if name in cells}
        changes["accepted"] = self.state.accepted.intersection(cells.names)
        changes["rejected"] = self.state.rejected.intersection(cells.names)
        self.edit(label, cells=cells, recorded=recorded, **changes)

    def _enter(self, state: Decisions) -> None:
        before, self.state = self.state, state
        if state.recipe is not before.recipe:
            self.recipe = without(state.recipe, DETECTION)
        if state.recipe is not before.recipe or state.cells is not before.cells:
            self._match_outcomes()

    def _match_outcomes(self) -> None:
        self.shown = self.outcomes.matching(self.cells, self.recipe)
        self.table = CellFigures(self.cells, self.shown)

    def _others(self, names: Collection[str]) -> list[Cell]:
        gone = set(names)
        return [cell for cell in self.cells.values() if cell.name not in gone]

    def require_movie(self, done: str) -> None:
        """Raise unless the movie is at hand, in which cells are to be `done`."""
        if self.recording.holds_traces:
            raise ValueError(f"Cells can be {done} only in a movie. Traces can be rejected.")
        if self.recording.is_missing:
            raise ValueError(f"Cells can be {done} only with their movie. Press Find to locate it.")

    def _name(self, rois: RoiSet, keep_names: bool) -> tuple[str, ...]:
        """Name new cells. A name that was ever given goes only to the same pixels again."""
        earlier = {digest: name for name, digest in self.given_names.items()}
        numbers = numbers_after([*self.given_names, *(rois.names if keep_names else ())])
        taken = set(self.cells.names) if self.cells.shape else set()
        names = []
        for own_name, pixels in zip(rois.names, rois.indices, strict=True):
            digest = digest_of(pixels)
            name = own_name if keep_names else earlier.get(digest)
            owner = self.given_names.get(name or "", digest)
            if name is None or name in taken or owner not in (digest, digest_of(None)):
                name = next(numbers)
            self.given_names[name] = digest
            taken.add(name)
            names.append(name)
        return tuple(names)


def _listed(names: Collection[str]) -> str:
    return f"cell {next(iter(names))}" if len(names) == 1 else f"{len(names):,} cells"
