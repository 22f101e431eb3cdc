"""The report in real headless Chromium."""

import shutil
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest

import steadfit as sf

GIANTS = ["11", "20", "30", "34"]
MARKUP = ["<script>alert(1)", "$x$", "</script><b>&amp;", "{{ 7 * 7 }}", "東京"]


@pytest.fixture(scope="module")
def browser():
    playwright = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    if (chromium := shutil.which("chromium") or shutil.which("chromium-browser")) is None:
        pytest.skip("chromium is not on PATH; install Debian's chromium package")
    with playwright.sync_playwright() as driver:
        launched = driver.chromium.launch(executable_path=chromium)
        yield launched
        launched.close()


@pytest.fixture(scope="module")
def reports(tmp_path_factory):
    stars, rng = sf.datasets.load("stars"), np.random.default_rng(3)
    x = rng.normal(size=5000)
    large = pd.DataFrame({"x": x, "y": x + rng.normal(size=5000) + 12 * (np.arange(5000) < 600)})
    text = large[595:650].assign(g=["<img src=x>", "$a$"] * 27 + ["$a$"])
    text = text.set_axis([*MARKUP, *range(50)]).rename(columns={"x": "<u>$x$"})
    fits = {
        "stars": sf.fit("log_light ~ log_te", stars.set_axis(stars.index + 1), "cbi"),
        "large": sf.fit("y ~ x", large, "mm"),
        "text": sf.fit("y ~ `<u>$x$` + g", text, "mm"),
    }
    folder = tmp_path_factory.mktemp("reports")
    for name, fit in fits.items():
        fit.report(folder / f"{name}.html")
    return folder


@pytest.fixture
def visit(browser, reports):
    @contextmanager
    def visit(name, **options):
        """A page that must log nothing, raise nothing and ask for nothing but itself."""
        page = browser.new_page(**{"viewport": {"width": 1280, "height": 800}} | options)
        problems, requests = [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda request: requests.append(request.url))
        url = (reports / f"{name}.html").as_uri()
        try:
            page.goto(url)
            yield page
        finally:
            page.close()
        assert problems == []
        assert [each for each in requests if not each.startswith("data:")] == [url]

    return visit


def top_marker(page, plot="trend"):
    """The centre of the highest orange marker that matplotlib drew, in the window."""
    figure = page.locator(f"#plot-{plot}")
    figure.scroll_into_view_if_needed()
    return figure.evaluate(
        """figure => [...figure.querySelectorAll("use")]
            .filter(marker => getComputedStyle(marker).fill === "rgb(213, 94, 0)")
            .map(marker => marker.getBoundingClientRect())
            .map(box => [box.x + box.width / 2, box.y + box.height / 2])
            .sort((a, b) => a[1] - b[1])[0]"""
    )


def column(page, number=1):
    return page.locator(f"#row-table tbody tr:visible > :nth-child({number})").all_inner_texts()


def marked(page):
    """The rows marked in the table, once every plot is seen to mark as many."""
    rows = page.locator("#row-table tr.selected th").all_inner_texts()
    rings = page.locator("[data-plot]").evaluate_all(
        "plots => plots.map(plot => plot.querySelectorAll('.ring').length)"
    )
    assert len(rings) >= 6
    assert set(rings) == {len(rows)}
    return sorted(rows)


def test_hover_names_the_row_under_the_pointer(visit):
    with visit("stars") as page:
        for plot in ("trend", "outlier-map", "anchors"):
            page.mouse.move(*top_marker(page, plot))
            assert page.inner_text("#tip").startswith("Row 34")
            assert "6.29" in page.inner_text("#tip")
        page.mouse.move(2, 2)
        assert page.is_hidden("#tip")


def test_selecting_a_point_a_group_or_a_line_marks_it_everywhere(visit):
    with visit("stars") as page:
        page.mouse.click(*top_marker(page))
        assert marked(page) == ["34"]
        centre = top_marker(page, "residuals")
        ring = page.locator("#plot-residuals .ring").bounding_box()
        middle = [ring["x"] + ring["width"] / 2, ring["y"] + ring["height"] / 2]
        assert middle == pytest.approx(centre, abs=0.5)
        page.click("[data-group='0']")
        assert set(GIANTS) <= set(marked(page))
        page.click("#selection button")
        assert marked(page) == []
        page.click("#row-table td:text-is('6.05')")
        assert marked(page) == ["30"]


def test_the_table_sorts_by_value_and_can_show_every_row(visit):
    stars = sf.datasets.load("stars")
    with visit("stars") as page:
        assert column(page)[:4] == GIANTS[::-1]
        page.check("#show-all")
        page.click("#row-table th:has-text('Row')")
        assert column(page) == [str(row) for row in range(1, 48)]
        heading = page.locator("#row-table th:has-text('log_light')")
        number = heading.evaluate("cell => cell.cellIndex + 1")
        assert list(map(float, column(page, number))) == stars.log_light.tolist()
        heading.click()
        heading.click()
        assert heading.get_attribute("aria-sort") == "descending"
        assert list(map(float, column(page, number))) == sorted(stars.log_light, reverse=True)
        page.click("#row-table tbody tr:nth-child(2) input")
        assert marked(page) == ["30"]


def test_the_keyboard_does_all_that_the_pointer_does(visit):
    with visit("stars") as page:
        for _ in range(page.locator("nav a").count() + 1):
            page.keyboard.press("Tab")
        for key in ("ArrowRight", "ArrowRight", "Enter"):
            page.keyboard.press(key)
        assert page.inner_text("#tip").startswith("Row 30")
        assert marked(page) == ["30"]
        page.keyboard.press("Escape")
        assert marked(page) == []
        page.press("#row-table tbody input", "Space")
        assert marked(page) == ["34"]
        page.press("#row-table th:has-text('Row') button", "Enter")
        assert column(page) == sorted(column(page), key=int)


def test_text_shows_as_typed(visit):
    with visit("text") as page:
        assert set(MARKUP) <= set(column(page))
        assert page.inner_text("h1") == "y ~ `<u>$x$` + g"
        drawn = page.locator("svg text").all_text_contents()
        assert {*MARKUP, "<img src=x>", "$a$", "<u>$x$, adjusted for the rest"} <= set(drawn)
        page.mouse.move(*top_marker(page))
        assert page.inner_text("#tip b").removeprefix("Row ") in MARKUP
        assert page.locator("img, u").count() == 0
        assert page.locator("script").count() == 2


@pytest.mark.parametrize("name", ["text", "large"])
def test_a_phone_needs_no_sideways_scrolling_and_can_tap(visit, name):
    with visit(name, viewport={"width": 360, "height": 740}, has_touch=True) as page:
        page.touchscreen.tap(*top_marker(page))
        assert page.is_visible("#tip")
        assert len(marked(page)) == 1
        assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_print_shows_the_whole_table_and_no_controls(visit):
    with visit("large", viewport={"width": 690, "height": 1000}) as page:
        page.emulate_media(media="print")
        assert page.is_hidden("nav")
        assert page.locator(".scroll").evaluate_all(
            """boxes => boxes.every(box => box.scrollHeight <= box.clientHeight + 1
                && box.scrollWidth <= box.clientWidth + 1)"""
        )


def test_the_page_reads_without_script_and_allows_nothing_from_outside(visit):
    with visit("stars", java_script_enabled=False) as page:
        assert set(GIANTS) <= set(column(page))
        policy = page.get_attribute("meta[http-equiv=Content-Security-Policy]", "content")
        assert policy.startswith("default-src 'none'")
        assert "unsafe" not in policy
