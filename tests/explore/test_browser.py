import hashlib
import time
from types import SimpleNamespace
from urllib.error import HTTPError
from urllib.parse import urlsplit
from urllib.request import ProxyHandler, build_opener

import lab
import pytest
from playwright.sync_api import expect

pytestmark = pytest.mark.browser
PATIENCE = 60  # seconds, which only a failure uses up
expect.set_options(timeout=1000 * PATIENCE)

# Six by six unit squares, in shuffled rows. "c2r3" is in column 2 and row 3, and its y is 23.
GRID = """
import geopandas as gpd, numpy as np, shapely, spatialkit as sk
cells = [(c, r) for c in range(6) for r in range(6)]
grid = gpd.GeoDataFrame(
    [(f"c{c}r{r}", "<b>$x$</b>", 10 * c + r, r, shapely.box(c, r, c + 1, r + 1)) for c, r in cells],
    columns=["id", "name", "y", "row", "geometry"],
).sample(frac=1, random_state=1)
w = sk.weights.contiguity(grid, id="id")
"""
MAP = GRID + "e = sk.explore.map('y', grid, w, x='row')"
# The Moran scatter's dots, in the order of the cells.
MORAN = """
ids = sorted(grid["id"])
y = grid.set_index("id").loc[ids, "y"].to_numpy()
z, near = (y - y.mean()) / y.std(), np.abs(np.array(cells)[:, None] - cells).max(axis=2) == 1
dots = np.column_stack([z, near @ z / near.sum(axis=1)])
"""
# A scatter plot with no map, whose redraw waits until the test lets it finish.
CHART = """
import threading, pandas as pd
from spatialkit.explore.controls import Control
from spatialkit.explore.explorer import Explorer, new_figure
from spatialkit.explore.live.places import Places
figure, places = new_figure(6, 3), Places(pd.Index([*"abcde"], name="id"))
places.scatter(figure.add_subplot().scatter(range(5), [0, 1, 2, 3, 4]))
def draw(k):
    places.values = {"k": [k] * 5}
    while k and not gate.exists():
        threading.Event().wait(0.02)
    return f"Drawn for {k}."
e = Explorer("Chart", figure, [Control("k", "Steps", range(4), 0, menu=True)], draw, places=places)
"""


@pytest.fixture(scope="module")
def info(tmp_path_factory):
    with lab.server(tmp_path_factory.mktemp("lab")) as info:
        yield info


@pytest.fixture(scope="module")
def browser():
    with lab.browser_page(height=1200) as page:
        seen = SimpleNamespace(page=page, urls=[], messages=[], errors=[])

        def listen(socket):
            seen.urls.append(socket.url)
            socket.on("framereceived", lambda message: seen.messages.append(message))

        page.on("websocket", listen)
        page.on("request", lambda request: seen.urls.append(request.url))
        page.on("pageerror", lambda error: seen.errors.append(error.stack or ""))
        yield seen


@pytest.fixture
def page(browser, info):
    """An open notebook. No test may send a request away from this machine, or break our script."""
    if "empty.ipynb" not in browser.page.url:
        lab.open_empty_notebook(browser.page, info)
    browser.errors.clear()
    yield browser.page
    hosts = {urlsplit(url.removeprefix("blob:")).hostname for url in browser.urls}
    assert hosts - {None} == {urlsplit(info["url"]).hostname}
    assert not [stack for stack in browser.errors if "blob:" in stack]


def kernel_has(page, expression, expected):
    deadline = time.monotonic() + PATIENCE
    while (found := lab.ask(page, expression)) != expected and time.monotonic() < deadline:
        page.wait_for_timeout(50)
    assert found == expected


def selected_are(page, ids):
    kernel_has(page, "sorted(e.selected)", sorted(ids))


def colour_at(page, spot, layer="under"):
    """Red, green, blue and opacity."""
    return page.locator(f".sk-{layer}").evaluate(
        """(canvas, [x, y]) => {
            const box = canvas.getBoundingClientRect(), k = canvas.width / box.width;
            const pen = canvas.getContext("2d");
            return [...pen.getImageData(k * (x - box.x), k * (y - box.y), 1, 1).data];
        }""",
        spot,
    )


def tip_at(page, spot):
    page.mouse.move(*spot)
    return page.locator(".sk-tip").text_content()


def test_the_server_is_on_loopback_and_wants_its_token(info):
    assert info["hostname"] in ("localhost", "127.0.0.1")
    with pytest.raises(HTTPError, match="403"):
        build_opener(ProxyHandler({})).open(f"{info['url']}api/contents", timeout=PATIENCE)


def test_a_student_runs_a_lesson_and_moves_a_slider(browser, info):
    page = browser.page
    lab.open_lesson(page, info, "04_global_autocorrelation.ipynb")
    lab.scroll_to_explorer(page)
    unexecuted = page.locator(".jp-CodeCell", has_text="sk.explore.").first
    expect(unexecuted.locator(".jp-RenderedImage img")).to_be_visible()

    assert lab.run_all(page) == []
    lab.scroll_to_explorer(page)
    picture = unexecuted.locator(".sk-figure")
    expect(unexecuted).to_contain_text("Moran's I is 0.50")
    expect(unexecuted.locator("img.widget-image")).to_be_hidden()
    before, size = hashlib.sha256(picture.screenshot()).digest(), picture.bounding_box()

    slider = page.locator(".widget-slider", has_text="Dependence")
    slider.locator(".noUi-handle").hover()
    track = slider.locator(".noUi-base").bounding_box()
    page.mouse.down()
    page.mouse.move(track["x"], track["y"], steps=5)
    page.mouse.up()

    expect(unexecuted).to_contain_text("neighbours are unlike")
    assert hashlib.sha256(picture.screenshot()).digest() != before
    assert picture.bounding_box()["height"] == size["height"]


def test_dollar_signs_in_a_table_stay_text(page):
    source = """
import pandas as pd, spatialkit as sk
data = sk.datasets.load("columbus").rename(columns={"income": "US$ or CA$"})
fit = sk.regress("crime ~ `US$ or CA$`", data, model="ols")
display(fit, fit.tidy().round(2), fit.impacts(), pd.DataFrame({"plain$ pandas$": [1]}))
"""
    lab.run(page, source)
    outputs = page.locator(".jp-OutputArea-output")
    expect(outputs.nth(3).locator("mjx-container")).to_have_count(1)
    for ours in range(3):
        expect(outputs.nth(ours)).to_contain_text("US$ or CA$")
        expect(outputs.nth(ours).locator("mjx-container")).to_have_count(0)


def test_the_pointer_hovers_clicks_and_drags(page):
    lab.show(page, MAP)
    place, neighbours_edge = lab.spot(page, 0, 2.5, 3.5), lab.spot(page, 0, 4, 3.5)
    assert tip_at(page, place) == "<b>$x$</b> (id c2r3)\ny: 23\nrow: 3\nneighbours: 8"
    expect(page.locator(".sk-tip *")).to_have_count(0)
    assert colour_at(page, neighbours_edge, "over")[3] > 0
    assert colour_at(page, lab.spot(page, 0, 5, 3.5), "over")[3] == 0

    page.mouse.click(*place)
    kernel_has(page, "e.selected, e.chosen", (["c2r3"], "c2r3"))
    assert colour_at(page, lab.spot(page, 0, 5.5, 5.5))[3] == 255  # a click fades nothing
    page.keyboard.down("Shift")
    page.mouse.click(*lab.spot(page, 0, 5.5, 5.5))
    page.keyboard.up("Shift")
    selected_are(page, ["c2r3", "c5r5"])
    lab.drag(page, lab.spot(page, 0, 0.1, 0.1), lab.spot(page, 0, 1.9, 1.9))
    selected_are(page, ["c0r0", "c0r1", "c1r0", "c1r1"])
    page.get_by_label("Clear the selection").click()
    kernel_has(page, "e.selected, e.chosen", ([], None))


def test_a_selection_in_a_chart_or_the_kernel_shows_everywhere(page):
    lab.show(page, MAP)
    low, high = lab.spot(page, 0, 0.5, 0.5), lab.spot(page, 0, 0.5, 5.5)
    lab.drag(page, lab.spot(page, 3, 4.5, -1), lab.spot(page, 3, 5.15, 57))
    selected_are(page, [f"c{c}r5" for c in range(6)])
    assert colour_at(page, high)[3] == 255 > colour_at(page, low)[3]
    lab.drag(page, lab.spot(page, 1, 0.5, 1), lab.spot(page, 1, 7.5, 1.5))
    selected_are(page, [f"c0r{r}" for r in range(6)])

    lab.ask(page, "None", after="e.select(['c0r0', 'c3r2'])")
    expect(page.locator(".sk-status")).to_contain_text("2 of 36 selected")
    assert colour_at(page, low)[3] == 255 > colour_at(page, high)[3]
    assert colour_at(page, lab.spot(page, 3, 2, 32)) == [230, 159, 0, 255]
    slope = lab.ask(page, "float(np.polyfit(*np.delete(dots, [0, 20], 0).T, 1)[0])", after=MORAN)
    expect(page.locator(".sk-status")).to_contain_text(f"selection: {slope:.3f}")


def test_the_map_zooms_and_pans(page):
    lab.show(page, MAP)
    corner, middle = lab.spot(page, 0, 0.6, 0.6), lab.spot(page, 0, 3.1, 3.1)
    assert "c0r0" in tip_at(page, corner)
    page.get_by_label("Zoom in").click()
    assert "c1r1" in tip_at(page, corner)
    page.get_by_label("Drag to pan").click()
    lab.drag(page, middle, lab.spot(page, 0, 4.6, 3.1))
    assert "c0r1" in tip_at(page, corner)
    page.keyboard.press("Shift+ArrowDown")
    assert "c0r0" in tip_at(page, (corner[0] + 1, corner[1]))
    page.get_by_label("Show the whole map").click()
    assert "c3r3" in tip_at(page, middle)
    page.keyboard.down("Control")
    page.mouse.wheel(0, -150)
    page.keyboard.up("Control")
    page.evaluate("new Promise(done => requestAnimationFrame(() => requestAnimationFrame(done)))")
    assert "c1r1" in tip_at(page, corner)
    assert lab.ask(page, "e.selected") == []


def test_the_keyboard_does_what_the_pointer_does(page):
    lab.show(page, MAP)
    figure, tip = page.locator(".sk-figure"), page.locator(".sk-tip")
    expect(figure).to_have_attribute("aria-label", lab.ask(page, "repr(e)"))
    page.mouse.move(0, 0)
    for key in ["ArrowLeft"] * 5 + ["ArrowDown"] * 5 + ["ArrowUp", "Enter", "ArrowRight", "Space"]:
        figure.press(key)
    expect(tip).to_contain_text("c1r1")
    kernel_has(page, "sorted(e.selected), e.chosen", (["c0r1", "c1r1"], "c0r1"))
    figure.press("Escape")
    selected_are(page, [])
    figure.press("+")
    assert "c5r5" not in tip_at(page, lab.spot(page, 0, 5.5, 5.5))
    figure.press("0")
    assert "c5r5" in tip_at(page, lab.spot(page, 0, 5.4, 5.4))


def test_a_slider_recolours_and_sends_no_shapes(page, browser):
    lab.show(page, MAP)
    shapes = lab.ask(page, "e._places.views[0].described()['vertices'].tobytes()")
    assert any(shapes in message for message in browser.messages if isinstance(message, bytes))
    browser.messages.clear()
    place = lab.spot(page, 0, 2.5, 3.5)
    before = colour_at(page, place)
    page.locator(".noUi-handle").press("ArrowLeft")
    kernel_has(page, "e.values['classes']", 4)
    page.wait_for_function("!document.querySelector('.sk-busy')")
    deadline = time.monotonic() + PATIENCE
    while colour_at(page, place) == before:
        assert time.monotonic() < deadline
    assert not any(shapes in message for message in browser.messages if isinstance(message, bytes))


def test_a_slow_redraw_says_so_and_the_last_move_wins(page, tmp_path):
    gate = tmp_path / "gate"
    lab.show(page, f"import pathlib; gate = pathlib.Path({str(gate)!r}){CHART}")
    dot, working = lab.spot(page, 0, 1, 1), page.get_by_text("Working…", exact=True)
    expect(working).to_be_hidden()
    try:
        for step in "132":
            page.get_by_label("Steps").select_option(step)
            expect(working).to_be_visible()
        assert tip_at(page, dot) == "id b\nk: 0"  # with no help from the busy kernel
    finally:
        gate.touch()
    expect(page.locator(".jp-OutputArea")).to_contain_text("Drawn for 2.")
    expect(working).to_be_hidden()
    expect(page.locator(".sk-tip")).to_contain_text("k: 2")
    expect(page.get_by_label("Steps")).to_have_value("2")
    assert lab.ask(page, "e.values") == {"k": 2}


def test_charts_work_without_a_map(page):
    lab.show(page, CHART)
    expect(page.locator(".sk-button:visible")).to_have_text(["Clear"])
    page.mouse.move(0, 0)
    for key in ("ArrowRight", "ArrowRight", "+", "-", "0", "Shift+ArrowLeft", "Enter"):
        page.locator(".sk-figure").press(key)
    selected_are(page, ["d"])
    lab.drag(page, lab.spot(page, 0, -0.1, -0.1), lab.spot(page, 0, 1.5, 1.5))
    selected_are(page, ["a", "b"])


def test_a_drag_in_the_variogram_cloud_joins_pairs_on_the_map(page):
    spots = "gpd.points_from_xy([0, 1, 0, 9], [0, 0, 2, 9])"
    points = f"gpd.GeoDataFrame(dict(y=[0, 1, 4, 2]), geometry={spots})"
    lab.show(page, f"{GRID}e = sk.explore.variogram_cloud('y', {points})")
    between = lab.spot(page, 0, 0, 1)
    assert colour_at(page, between)[3] == 0
    assert tip_at(page, lab.spot(page, 1, 2, 8)) == "place 0 and place 2\ny: 0 and 4"
    lab.drag(page, lab.spot(page, 1, 1.8, 7), lab.spot(page, 1, 2.2, 8.5))
    selected_are(page, [0, 2])
    assert colour_at(page, between)[3] > 0


def test_a_click_moves_the_control_and_the_keyboard_moves_it_back(page):
    lab.show(page, f"{GRID}e = sk.explore.interpolation('zinc', sk.datasets.load('meuse'))")
    page.mouse.click(*lab.spot(page, 0, 0.5, 0.5, "transAxes"))
    readout = page.locator(".widget-slider", has_text="Place").locator(".widget-readout")
    expect(readout).to_contain_text("cell")
    assert readout.text_content() == lab.ask(page, "f'cell {e.chosen}'")
    page.get_by_role("slider", name="Place").press("ArrowLeft")
    kernel_has(page, "e.values['place'], e.chosen", (12, None))


def test_a_click_shows_that_places_local_regression(page):
    georgia = "g = sk.datasets.load('georgia'); centre = g.query('fips == 13121').centroid.iloc[0]"
    lab.show(page, f"{GRID}{georgia}\ne = sk.explore.gwr('bachelors ~ rural', g, id='fips')")
    fulton = lab.spot(page, 0, *lab.ask(page, "centre.x, centre.y"))
    assert "standard error" in tip_at(page, fulton)
    before = page.locator(".sk-figure").screenshot()
    page.mouse.click(*fulton)
    expect(page.locator(".jp-OutputArea").first).to_contain_text("At Fulton")
    assert page.locator(".sk-figure").screenshot() != before


def test_an_explorer_without_places_has_alt_text_and_takes_keys(page):
    lab.run(page, f"{GRID}e = sk.explore.equal_weights().set(periods=5)\ne")
    image = page.locator("img.widget-image")
    expect(image).to_have_attribute("alt", before := lab.ask(page, "repr(e)"))
    page.get_by_role("slider", name="Periods").press("ArrowRight")
    kernel_has(page, "e.values['periods']", 10)
    expect(image).not_to_have_attribute("alt", before)
