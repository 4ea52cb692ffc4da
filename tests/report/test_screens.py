"""The report of many cells and twelve kinds of event, on a laptop and on a phone."""

import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skspike import activity, io

from .results import GRATINGS, KINDS, tuned_result

WINDOWS = {"window": (0, 0.5), "baseline": (-1.5, -0.5)}


@pytest.fixture(scope="module")
def result():
    return tuned_result()


@pytest.fixture(scope="module")
def report(tmp_path_factory, result):
    path = tmp_path_factory.mktemp("report") / "report.html"
    windows = {f"response_{name}": span for name, span in WINDOWS.items()}
    io.write_report(path, result, title="Spikes in <day 3>", events=GRATINGS, **windows)
    return path


@pytest.fixture(scope="module", params=["laptop", "phone"])
def screen(request):
    return request.param


@pytest.fixture(scope="module")
def page(open_shared_page, report, screen):
    return open_shared_page(report, screen)


def column(page, heading):
    """Return a column's texts by neuron, however the table is sorted."""
    index = page.texts("#cells th").index(heading)
    return page.value(f"rows.map(row => row.cells[{index}].textContent)")


def is_in_view(page, selector):
    box = page.value(f"document.querySelector({selector!r}).getBoundingClientRect().toJSON()")
    width, height = page.value("[innerWidth, innerHeight]")
    return box["top"] >= -1 and box["bottom"] <= height + 1 and box["right"] <= width


def test_the_table_and_the_plots_fit_the_screen(page, screen):
    page.value("scrollTo(0, 0)")
    assert (
        page.value("document.documentElement.scrollWidth") <= {"laptop": 1366, "phone": 390}[screen]
    )
    if screen == "laptop":
        assert all(is_in_view(page, part) for part in (".scrolling", "#trace", "#response"))
        assert page.find(".scrolling").rect["height"] > 200
        assert page.find("#trace .nsewdrag").rect["height"] > 75


def test_the_saved_table_keeps_small_p_values(tmp_path, result):
    io.write_activity(path := tmp_path / "t.csv", "responsiveness", result, GRATINGS, **WINDOWS)
    tests = activity.responsiveness(result, GRATINGS, **WINDOWS)[["p_value", "q_value"]]
    assert 0 < tests.p_value.min() < 1e-6
    assert_allclose(pd.read_csv(path)[tests.columns], tests)


def test_a_click_selects_the_outline_under_it(page):
    for x, y, neuron in [(45, 25, 1), (45, 32, 0), (23, 34, 2), (4, 4, 0), (50.5, 23, 1)]:
        page.press("field", x, y)
        page.wait_for_cell(neuron)


def test_the_columns_and_maps_show_who_responds_as_the_tables_do(page, result):
    tests = activity.responsiveness(result, GRATINGS, **WINDOWS).query("event == @KINDS[2]")
    shown = column(page, "…ori060… (ΔHz)")
    assert shown[3] == "–"  # it has no trust
    assert_allclose(np.delete(shown, 3).astype(float), tests.change_hz.dropna(), atol=0.005)
    assert_allclose([float(shown[5]), float(shown[6])], [8.4, -0.6], atol=0.01)
    assert page.texts("td.rises, td.falls") in ([shown[5], shown[6]], [shown[6], shown[5]])
    assert page.texts("#maps .hint")[2] == "2 of 39 cells respond: 1 up, 1 down"

    lags, top = (np.array(page.value(f"byId('map-2').data[0].{key}")) for key in ("x", "z[0]"))
    assert_allclose(top[(lags > 0) & (lags < 0.4)], 8.4, atol=0.05)
    assert_allclose(top[lags < 0], 0, atol=0.05)
    for row, neuron in [(38, 6), (0, 5)]:
        page.press("map-2", 1, row)
        page.wait_for_cell(neuron)
        page.wait_until(lambda: is_in_view(page, "#response"))
    assert page.texts("#selected-responses") == ["Rises at “…ori060…”."]


def test_each_column_is_explained_and_each_figure_has_one_value(page, result):
    meanings = page.value("[...byId('cells').tHead.rows[0].cells].map(heading => heading.title)")
    listed = page.texts("#meanings dd")
    assert all(any(meaning.endswith(entry) for entry in listed) for meaning in meanings)
    assert "-1.5 to -0.5 s" in listed[-1]

    page.value("void select(0)")
    page.wait_for_cell(0)
    assert column(page, "Rate quality")[0] == "0.84"  # 0.8449, which is 0.85 by way of 0.845
    assert page.texts("#selected")[0].endswith("rate quality 0.84")
    seconds = np.isfinite(result.fluorescence[:, 0]).sum() / result.frame_rate
    rates, spikes = (np.array(column(page, h), float) for h in ("Rate (Hz)", "Expected spikes"))
    assert_allclose(rates * seconds, spikes, atol=1)


def test_sorting_goes_to_the_top_and_hidden_columns_have_a_sign(page):
    frame = "byId('cells').parentElement"
    page.value(f"{frame}.scrollTo(0, 500)")
    page.value("byId('cells').tHead.rows[0].cells[2].click()")
    assert page.value(f"{frame}.scrollTop") == 0
    assert re.fullmatch(r"\d+ more columns →", *page.texts(".more-columns button"))
    page.value(f"{frame}.scrollTo(9999, 0)")
    page.wait_for("document.querySelector('.more-columns :last-child').hidden")
    assert re.fullmatch(r"← \d+ more columns", *page.texts(".more-columns button"))


def test_a_swipe_scrolls_and_the_y_axis_follows_a_zoom(page, screen, result):
    page.value("void select(0)")
    page.wait_for_cell(0)
    page.value("byId('trace').scrollIntoView({block: 'center'})")
    if screen == "phone":
        x, y = page.position("trace", 100, 0.1)
        before = page.value("scrollY")
        page.touch(*[(x, y - step) for step in (0, 40, 80, 120, 120)])
        page.wait_for(f"scrollY > {before} + 50")
        page.value("byId('touch-zoom').click()")
        page.show("trace")
        page.touch(*[page.position("trace", time, 0.1) for time in (100, 120, 140, 160)])
        page.wait_for("timeRange?.[0] > 90")
        page.value("byId('touch-zoom').click()")

    page.value("void Plotly.relayout('trace', {'xaxis.range': [20, 21]})")
    page.wait_for("byId('motion').layout.xaxis.range[1] === 21")
    for neuron in (0, 1):
        page.value(f"void select({neuron})")
        page.wait_for_cell(neuron)
        lines = np.array([result.fluorescence, result.denoised, result.baseline])[..., neuron]
        seen = lines[:, abs(result.times - 20.5) < 0.65]
        ends = page.value("byId('trace').layout.yaxis.range")
        assert_allclose(ends, [seen.min(), seen.max()], atol=0.1 * np.ptp(seen))
    page.value("void Plotly.relayout('trace', {'xaxis.autorange': true})")
    page.wait_for(f"byId('trace').layout.yaxis.range[1] > {np.nanmax(lines) - 0.01}")


def test_colours_and_long_names_are_distinct_and_have_a_key(page):
    def key(selector, part=""):
        elements = f"[...document.querySelectorAll({selector!r})]"
        found = page.value(f"{elements}.map(e => getComputedStyle(e, {part!r}).color)")
        colours = np.array([re.findall(r"\d+", colour) for colour in found], dtype=int)
        assert min(np.linalg.norm(a - b) for a, b in combinations(colours, 2)) > 60
        return ["#{:02x}{:02x}{:02x}".format(*colour) for colour in colours]

    def colours(plot):
        return page.value(f"byId({plot!r}).data.filter(t => t.meta).map(t => t.line.color)")

    assert key("#kinds .swatch") == colours("response") == colours("trace")
    assert key("#trust-key .trust", "::before") == colours("field")[:4]
    assert len(set(page.texts("#kinds label"))) == len(KINDS)
    for names in map(page.texts, ["#raster .ytick text", "#cells td:first-child"]):
        assert len(set(names)) == len(names) >= 20


def test_a_saved_figure_is_vector_and_names_its_cell_recording_and_kinds(page, result, tmp_path):
    saving = {"behavior": "allow", "downloadPath": str(tmp_path)}
    page.browser.execute_cdp_cmd("Browser.setDownloadBehavior", saving)
    page.value("void select(5)")
    page.wait_for_cell(5)
    page.find("#response .modebar-btn").click()
    (path,) = page.wait_until(lambda: list(tmp_path.glob("*.svg")))
    assert "roi005" in path.name
    assert "day_3" in path.name
    words = " ".join(ElementTree.parse(path).getroot().itertext())
    assert all(name in words for name in (result.names[5], "Spikes in <day 3>", *KINDS))
