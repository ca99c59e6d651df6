"""report.html, in a real browser."""

import base64
import io
import re
import shutil
from dataclasses import replace

import numpy as np
import onnx
import pytest
from PIL import Image

import hwgen
from conftest import require
from hwgen.api.model import Model, contents_of
from hwgen.report.chart import Axis
from hwgen.report.curves import activation_curves
from hwgen.report.filters import filter_strips
from tests.frontend.graphs import Sketch
from tests.small_model import MEAN, STD, classifier, pixels, with_names

NAMES = ['<img src="x.png" onerror="document.title=1">', "<script>{{ 7 * 7 }}" + "w" * 30]
FRONT = {
    "metric": "accuracy",
    "cost_unit": "logic cells",
    "reference": 0.99,
    "points": [
        {"label": "<b>D8", "accuracy": 0.985, "cost": 2400, "synthesized": 2500, "chosen": False},
        {"label": "D1", "accuracy": 0.97, "cost": 900, "synthesized": None, "chosen": True},
    ],
}


def approximated(onnx_model, folder, **options):
    onnx.save(onnx_model, folder / "model.onnx")
    model = hwgen.load(folder / "model.onnx", mean=MEAN, std=STD)
    return contents_of(hwgen.approximate(model, calibrate=pixels(100), **options))


@pytest.fixture(scope="module")
def report(tmp_path_factory, icarus):
    folder = tmp_path_factory.mktemp("report")
    model = with_names("<i>a & b", NAMES)
    contents = contents_of(hwgen.approximate(model, calibrate=pixels(100), activation="plan"))
    contents = replace(contents, settings=contents.settings | {"exploration": FRONT})
    build = hwgen.build(Model(contents), folder / "core", target="ice40", fps=50_000)
    hwgen.simulate(build.folder, count=1, simulator=icarus)
    return build.report


@pytest.fixture(scope="module")
def browser():
    from playwright.sync_api import sync_playwright

    found = filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"]))
    require(path := next(found, None), "there is no Chromium on PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu"])


@pytest.mark.parametrize("width", [1280, 360])
def test_the_page_opens_offline_without_errors(browser, report, width):
    page = browser.new_page(viewport={"width": width, "height": 800}, offline=True)
    requests, errors = [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: errors.append(message.text))
    page.on("pageerror", errors.append)
    page.goto(report.as_uri())
    page.click("#layers summary")
    assert not errors
    assert [url for url in requests if not url.startswith("data:")] == [report.as_uri()]
    assert page.evaluate("document.documentElement.scrollWidth") <= width
    assert page.evaluate("[...document.images].map(i => i.naturalWidth > 0)") == [True, True]
    for part in ("#pipeline", "#device", "#errors", "#filters", ".activation", "#front"):
        assert page.is_visible(part)
    assert page.locator("#front circle").count() == 2
    assert page.locator("script, h1 i, #front td b").count() == 0
    assert page.inner_text("h1") == "<i>a & b on up5k"
    assert all(name in page.inner_text("#layers") for name in NAMES)
    tiles = page.inner_text(".tiles")
    assert "Logic cells (estimate)" in tiles and "Bit-exact" in tiles and "simulated" in tiles


def test_the_page_holds_no_path(report):
    assert str(report.parent) not in report.read_text()
    assert not re.search(r"\b(nan|inf|None)\b", re.sub(r'"data:[^"]*"', "", report.read_text()))


@pytest.mark.parametrize(
    ("operator", "activation", "least", "most"),
    [
        # The largest errors of the paper's curves, over their amplitude of 1.7159.
        ("Tanh", "linear1", 0.35, 0.42),
        ("Tanh", "plan", 0.10, 0.15),
        ("Sigmoid", "linear1", 0.17, 0.21),
        ("Tanh", "exact", 0, 0.005),
        ("Softplus", "exact", 0, 0.05),
    ],
)
@pytest.mark.parametrize("pooled", [False, True])
def test_the_curve_shows_the_known_error(tmp_path, operator, activation, least, most, pooled):
    g = Sketch(1, 3, 6, 5)
    x = g.Conv(g.x, g.weights(2, 3, 3, 3))
    x = g.MaxPool(x, kernel_shape=[2, 2]) if pooled else x
    g.Conv(getattr(g, operator)(x), g.weights(2, 2, 1, 1))
    contents = approximated(g.model(), tmp_path, activation=activation)
    (curve,) = activation_curves(contents.source, contents.network)
    assert least < curve.largest_error < most


@pytest.mark.parametrize(("sets", "least", "most"), [(8, 0, 6), (1, 10, 60)])
def test_filters_look_as_alike_as_their_set_allows(tmp_path, sets, least, most):
    contents = approximated(classifier(), tmp_path, sets=sets)
    for strip in filter_strips(contents.source, contents.network):
        picture = np.asarray(Image.open(io.BytesIO(base64.b64decode(strip.png))), dtype=float)
        before, after = picture[picture[:, 0, 3] > 0].reshape(2, -1)
        assert least < np.abs(before - after).mean() < most


@pytest.mark.parametrize("values", [[0, 0], [5, 5], [-1e-5, 3e-5], [900, 2400], [98.1, 98.2]])
def test_an_axis_holds_its_values_between_round_ticks(values):
    axis = Axis.over(values, 0, 100, 5)
    assert all(0 < axis.place(value) < 100 for value in values)
    assert 3 <= len({label for _, label in axis.ticks}) <= 9
