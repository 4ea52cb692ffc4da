"""The passes over a study's recordings, which `analyse_study` and a batch both take."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import TypeVar

from skspike.workflow._recipe import Recipe
from skspike.workflow._study.calibration import StudyCalibration
from skspike.workflow._study.looking import Look
from skspike.workflow._study.surveying import Survey


@dataclass(frozen=True, kw_only=True)
class Member:
    """One recording of a study, with what is known of it so far."""

    recipe: Recipe
    survey: Survey = field(default_factory=dict)
    field: str | None = None  # the label of the recordings that show the same cells
    look: Look | None = None  # its own cells, if it has a field and ROIs
    n_unnamed: int = 0  # its cells, if it has a field and they have neither ROIs nor names


M = TypeVar("M", bound=Member)


def ambiguous_fields(members: Sequence[Member], known: StudyCalibration) -> dict[str | None, str]:
    """Return an error for each field whose cells have no names, and differ in number."""
    counts: dict[str | None, int] = {k: own.n_unnamed for k, own in known.fields.items()}
    errors = {}
    for one in (one for one in members if one.n_unnamed):
        first = counts[one.field] = counts.get(one.field) or one.n_unnamed
        if one.n_unnamed != first:
            errors[one.field] = (
                f"Tables of the field {one.field!r} have {first} and {one.n_unnamed} cells, and no "
                "names to match them by. Give each cell's column one name in all, or give no field."
            )
    return errors


def calibrate(
    members: Sequence[M],
    known: StudyCalibration,
    survey_each: Callable[[Sequence[M]], list[M]] | None,
) -> tuple[StudyCalibration, list[M]]:
    """Add recordings to a calibration, and give each the recipe that puts it on that.

    The cells of each field are matched first. `survey_each` then calibrates each recording alone,
    and may leave out those that fail. Without it, the recordings share only their cells.
    """
    for error in ambiguous_fields(members, known).values():
        raise ValueError(error)
    known = known.matching([one.look for one in members], [one.field for one in members])
    members = [
        replace(one, recipe=known.fields[one.field].recipe_for(one.recipe, one.look))
        if one.field is not None
        else one
        for one in members
    ]
    if survey_each is None:
        return _with_unnamed(known, members), members

    def with_indicator(members: Sequence[M]) -> list[M]:
        return [replace(one, recipe=known.with_indicator(one.recipe)) for one in members]

    members = survey_each(with_indicator(members))
    if (learned := known.with_saturation([one.survey for one in members])) is not known:
        known = learned
        members = survey_each(with_indicator(members))
    known = known.including([one.survey for one in members], [one.field for one in members])
    return _with_unnamed(known, members), [
        replace(one, recipe=known.recipe_for(one.recipe, one.survey, one.field)) for one in members
    ]


def _with_unnamed(known: StudyCalibration, members: Sequence[Member]) -> StudyCalibration:
    """Note how many cells each field's unnamed tables have, for the tables that join later."""
    counts = {one.field: one.n_unnamed for one in members if one.n_unnamed}
    fields = {k: replace(f, n_unnamed=counts.get(k, f.n_unnamed)) for k, f in known.fields.items()}
    return replace(known, fields=fields)
