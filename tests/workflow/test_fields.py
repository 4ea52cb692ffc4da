import json
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_allclose, assert_array_equal
from scipy import ndimage
from scipy.spatial.distance import cdist

from skspike import Recipe, TraceWarning, analyse, analyse_study, io
from skspike.datasets import simulate_movie
from skspike.workflow import Analysis, SharedField, look

RECIPE = Recipe(frame_rate=30, indicator="GCaMP6f")


def next_day(frames, order=1):
    turned = ndimage.rotate(np.float32(frames), 3, (1, 2), reshape=False, order=order)
    return ndimage.shift(turned, (0, -14, 9), order=order)


@pytest.fixture(scope="module")
def field():
    return simulate_movie(500, (64, 64), 10, silent_fraction=0, spike_rate=1, random_state=0)


@pytest.fixture(scope="module")
def days(field):
    first = field.data[:250].copy()
    for row, column in zip(*ndimage.binary_dilation(field.rois.mask(0)).nonzero(), strict=True):
        # One cell fires on the second day only.
        first[:, row, column] = np.random.default_rng([row, column]).permutation(
            first[:, row, column]
        )
    return [first, next_day(field.data[250:])]


@pytest.fixture(scope="module")
def later_rois(field):
    masks = next_day([field.rois.mask(i) for i in range(10)], order=0)
    return io.RoiSet(map(np.flatnonzero, masks), (64, 64))


@pytest.fixture(scope="module")
def results(days):
    with TraceWarning.collect():
        return analyse_study(days, RECIPE, fields=["a", "a"], n_jobs=1)


@pytest.fixture(scope="module")
def looks(days):
    return [look(Analysis(day, RECIPE, n_jobs=1)) for day in days]


def test_each_name_is_one_cell_in_each_movies_own_pixels(field, later_rois, results):
    first, second = results
    assert first.names == second.names
    cells = cdist(first.rois.centers, field.rois.centers).argmin(axis=1)
    assert len(set(cells)) == len(cells) >= 8
    assert 0 in cells
    seen = second.rois.areas > 0
    assert_allclose(second.rois.centers[seen], later_rois.centers[cells[seen]], atol=2)
    assert (second.match_confidence[seen] > 0.8).all()
    assert second.fields_of_view[0].alignment.angle == pytest.approx(3, abs=0.7)
    assert results.calibration.fields["a"].picture(second).shape == (64, 64, 3)


def test_a_cell_out_of_view_is_said_to_be_also_when_saved(results, tmp_path):
    gone = results[1].rois.areas == 0
    assert gone.any()
    io.write_result(tmp_path / "r.npz", results[1])
    io.write_rois(tmp_path / "r.zip", results[1].rois)
    saved = io.read_result(tmp_path / "r.npz")
    assert_array_equal(saved.match_confidence, results[1].match_confidence)
    assert saved.fields_of_view[0].alignment == results[1].fields_of_view[0].alignment
    lost = saved.select(gone)
    assert np.isnan([lost.mean_rates, lost.match_confidence]).all()
    assert set(lost.trust) == {"none"}
    assert {doubt.kind for doubts in lost.warnings for doubt in doubts} == {"out_of_view"}
    assert len(io.read_rois(tmp_path / "r.zip", (64, 64))) == (~gone).sum()


def test_a_recipe_repeats_its_result_and_leaves_another_movie_its_own_cells(days, results):
    recipe = Recipe.from_toml(results[1].recipe.to_toml())
    with TraceWarning.collect():
        again = analyse(days[1], recipe, n_jobs=1)
    assert_array_equal(again.expected_counts, results[1].expected_counts)
    with pytest.warns(TraceWarning, match="for another recording"):
        assert Analysis(days[0], recipe, n_jobs=1).run("extract").match_confidence is None


@pytest.mark.parametrize("change", [{"find": "silent"}, {"cell_diameter": 8}])
def test_a_fields_cells_do_not_overrule_a_changed_detection(days, results, change):
    with pytest.warns(TraceWarning, match="another find or cell_diameter"):
        changed = Analysis(days[0], replace(results[0].recipe, **change), n_jobs=1).run("extract")
    alone = Analysis(days[0], replace(RECIPE, **change), n_jobs=1).run("extract")
    assert_array_equal(changed.values, alone.values)


def test_a_later_movie_joins_a_saved_field_and_renames_nothing(looks):
    def saved(value):
        return type(value).from_dict(json.loads(json.dumps(value.to_dict())))

    early = SharedField().including(looks[:1])
    grown = saved(early).including(looks[::-1])
    assert grown.to_dict() == SharedField().including(looks).to_dict()
    before, after = (known.recipe_for(RECIPE, looks[0]).field_cells for known in (early, grown))
    assert len(after.names) > (n := len(before.names))
    assert (after.names[:n], after.pixels[:n]) == (before.names, before.pixels)


def test_a_movie_without_firing_gets_the_cells_and_another_field_does_not(field, looks):
    rng = np.random.default_rng(0)
    quiet = rng.poisson(field.data.mean(axis=0), (120, 64, 64))
    other = simulate_movie(200, (64, 64), 10, spike_rate=1, random_state=7).data
    more = [look(Analysis(movie, RECIPE, n_jobs=1)) for movie in (quiet, other)]
    known = SharedField().including([looks[0], *more])
    first, silent, apart = (known.recipe_for(RECIPE, own).field_cells for own in (looks[0], *more))
    assert set(first.names) <= set(silent.names)
    assert not set(first.names) & set(apart.names)
    assert [kind for _, kind in apart.warnings] == ["field"]


@pytest.mark.parametrize("has_image", [True, False])
def test_traces_with_their_own_numbers_are_matched_by_roi(field, days, later_rois, has_image):
    order = [i for i in range(9, -1, -1) if later_rois.areas[i] > 0.8 * field.rois.areas[i]]
    own = [field.rois, later_rois.select(order).renamed(map(str, range(len(order))))]
    analyses = [Analysis(day, RECIPE, rois) for day, rois in zip(days, own, strict=True)]
    traces = [analysis.run("extract") for analysis in analyses]
    if not has_image:
        traces = [replace(part, fields_of_view=()) for part in traces]
    looks = [look(Analysis(part, RECIPE)) for part in traces]
    recipe = SharedField().including(looks).recipe_for(RECIPE, looks[1])
    assert Analysis(traces[1], recipe).run("extract").names == field.rois.select(order).names


def test_one_set_of_rois_for_both_days_keeps_its_names(field, days):
    looks = [look(Analysis(day, RECIPE, field.rois)) for day in days]
    cells = SharedField().including(looks).recipe_for(RECIPE, looks[1]).field_cells
    assert "" in cells.pixels
    assert cells.names == field.rois.names


def test_cells_are_never_matched_by_number_alone(field, looks):
    with pytest.raises(ValueError, match="a field of their own"):
        SharedField().including([looks[0], look(Analysis(field.dff, RECIPE))])
    numbered = io.Traces(values=field.dff[:, :2], names=("0", "3"), accepted=np.ones(2, bool))
    with pytest.raises(ValueError, match="has no ROIs"):
        look(Analysis(numbered, RECIPE))


def test_a_volume_is_aligned_plane_by_plane(field, tmp_path):
    looks, recipe = [], replace(RECIPE, n_planes=2, cell_diameter=10)
    for day, shifts in enumerate([(0, 0), (4, -6)]):
        frames = field.data[120 * day : 120 * (day + 1)]
        planes = np.roll(frames, shifts[0], 1), np.roll(frames[:, ::-1], shifts[1], 2)
        path = tmp_path / f"{day}.tif"
        tifffile.imwrite(path, np.stack(planes, axis=1).reshape(-1, 64, 64))
        looks.append(look(Analysis(path, recipe, n_jobs=1)))
    known = SharedField().including(looks)
    with TraceWarning.collect():
        traces = Analysis(path, known.recipe_for(recipe, looks[1]), n_jobs=1).run("extract")
    found = [view.alignment.shift for view in traces.fields_of_view]
    assert_allclose(found, [(4, 0), (0, -6)], atol=0.5)
    assert traces.names == known.recipe_for(recipe, looks[0]).field_cells.names
    assert {name[:7] for name in traces.names} == {"plane0_", "plane1_"}
