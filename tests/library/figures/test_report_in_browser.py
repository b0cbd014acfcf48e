"""The report in headless Chromium."""

import numpy as np
import pytest

import morphomodes as mm
from morphomodes import analysis
from morphomodes.data.layout import Layout
from tests.support.pictures import EVEN, steady

POLICY = (
    "sandbox allow-scripts allow-downloads; default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
    "script-src 'unsafe-inline'"
)
PAINTED = "() => new Promise((done) => requestAnimationFrame(() => requestAnimationFrame(done)))"


def address(folder):
    return (folder / "report.html").as_uri()


def globes(page):
    page.evaluate(PAINTED)
    return page.evaluate("[...document.querySelectorAll('figure:not([hidden]) > canvas')].map((c) => c.toDataURL())")


def colour(page, right, up):
    """Of the first globe, at a place on the unit disc."""
    page.evaluate(PAINTED)
    read = """([u, v]) => {
      const canvas = document.querySelector("canvas");
      const copy = new OffscreenCanvas(1, 1).getContext("2d");
      const pixel = (along) => Math.round((1 + FILL * along) * canvas.width / 2);
      copy.drawImage(canvas, -pixel(u), -pixel(-v));
      return [...copy.getImageData(0, 0, 1, 1).data.slice(0, 3)];
    }"""
    return page.evaluate(read, [right, up])


def test_every_control_works_with_no_error_and_no_request(visit, report, modes):
    opened = visit(address(report[0]))
    page = opened.page
    seen = [globes(page)]
    assert len(set(seen[0])) == 2

    def changes_both():
        seen.append(globes(page))
        return all(before != after for before, after in zip(*seen[-2:], strict=True))

    page.locator("#time").fill("3")
    assert changes_both()
    assert page.inner_text("#clock") == f"t = {modes.times[3]:.5g} min"
    page.locator("canvas").first.hover()
    page.mouse.down()
    box = page.locator("canvas").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 2 + 30, box["y"] + box["height"] / 2 + 90)
    page.mouse.up()
    assert changes_both()
    page.mouse.move(box["x"] + 80, box["y"] + 120)
    assert globes(page) == seen[-1]
    page.locator("canvas").last.press("ArrowLeft")
    assert changes_both()
    for control in ("#flow", "#marks"):
        page.uncheck(control)
        assert changes_both()
    page.select_option("#field", "flux")
    assert changes_both()
    page.click("#play")
    page.wait_for_function("() => document.getElementById('time').value > 3")
    page.get_by_role("button", name="Pause").click()
    assert changes_both()
    assert page.evaluate("[...document.images].every((image) => image.naturalWidth > 500)")
    assert opened.problems == []
    assert opened.requests == [address(report[0])]


def test_a_finger_turns_the_globe_and_the_page_fits_a_phone(visit, report):
    page = visit(address(report[0]), viewport={"width": 360, "height": 700}, has_touch=True).page
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    assert (
        page.locator("table").evaluate_all(
            "all => all.filter(each => each.getBoundingClientRect().right > 360).map(each => each.innerText)"
        )
        == []
    )
    page.locator("canvas").first.scroll_into_view_if_needed()
    before, box = globes(page), page.locator("canvas").first.bounding_box()
    session, y = page.context.new_cdp_session(page), box["y"] + box["height"] / 2
    for kind, points in (("touchStart", [150]), ("touchMove", [190]), ("touchMove", [230]), ("touchEnd", [])):
        session.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": [{"x": x, "y": y} for x in points]})
    assert globes(page) != before


def test_it_works_in_the_sandbox_that_the_server_sends_it_in(visit, report):
    opened, url = visit("about:blank"), "http://localhost/report.html"
    headers = {"Content-Security-Policy": POLICY, "Content-Type": "text/html"}
    opened.page.route("**", lambda route: route.fulfill(path=report[0] / "report.html", headers=headers))
    opened.page.goto(url)
    assert opened.page.evaluate("window.origin") == "null"
    assert len(set(globes(opened.page))) == 2
    assert (opened.problems, opened.requests) == ([], [url])


def test_the_scripts_harmonics_are_the_librarys(visit, report):
    page, rings = visit(address(report[0])).page, 12
    polar, longitude = np.meshgrid(
        np.linspace(0, np.pi, rings), np.linspace(0, 2 * np.pi, 2 * rings - 1), indexing="ij"
    )
    points = np.stack([np.sin(polar) * np.cos(longitude), np.sin(polar) * np.sin(longitude), np.cos(polar)], axis=-1)
    for l_max in (1, 4, 32, 64):
        values = np.random.default_rng(l_max).normal(size=Layout(l_max).size)
        drawn = page.evaluate("([a, l, n]) => [...fieldGrid(a, l, n).values]", [values.tolist(), l_max, rings])
        expected = np.column_stack(analysis.field_values(values, points.reshape(-1, 3)))
        assert np.reshape(drawn, (-1, 4)) == pytest.approx(expected, abs=1e-7)


def test_the_globe_shows_density_and_defects_where_they_are(visit, tmp_path):
    # Dense toward +y, so the globe opens on that side, with -x to the right. The flux has its two zeros at +y and -y.
    modes = steady(rho_1_m1=EVEN, rho_1_1=0.0, j1_1_m1=1.0)
    tilted = steady(rho_1_m1=EVEN / 4, rho_2_1=-EVEN / 3)  # denser where x and z differ in sign
    mm.write_report(tmp_path, [modes, tilted], report_figures=False)
    page = visit(address(tmp_path)).page
    page.uncheck("#flow")
    assert colour(page, 0.0, -np.sin(0.35)) == [255, 255, 255]
    assert colour(page, 0.1, -np.sin(0.35))[2] < 30
    for _ in range(18):
        page.locator("canvas").first.press("ArrowRight")
    assert colour(page, 0.2, -0.2) == [217, 212, 236]
    page.select_option("#embryo", index=1)
    page.evaluate("() => { viewer.longitude = Math.PI / 2; viewer.turn(-0.35, 0); }")
    assert sum(colour(page, 0.6, 0.6)) + 100 < sum(colour(page, -0.6, 0.6))


@pytest.mark.parametrize("shaped", [False, True])
def test_the_globe_is_grey_where_the_embryo_was_out_of_view(visit, tmp_path, egg, shaped):
    modes = egg[1] if shaped else steady(rho_1_m1=EVEN, j1_1_m1=1.0)
    mm.write_report(tmp_path, modes.replace(unseen=np.array([[0, 0, -1, 0, -1e9, 1e9]])), report_figures=False)
    opened = visit(address(tmp_path))
    opened.page.uncheck("#flow")
    opened.page.evaluate("() => { viewer.latitude = 0; viewer.turn(0, 0); }")
    assert colour(opened.page, 0.1, -0.3) == pytest.approx([141, 147, 156], abs=8)
    assert colour(opened.page, 0.1, 0.3)[0] > 200
    assert opened.page.locator("#unseen").is_visible()
    assert opened.problems == []


def test_the_globe_has_the_embryos_shape_at_each_time_and_the_true_fields_on_it(visit, tmp_path, egg):
    modes = egg[1]
    mm.write_report(tmp_path, modes, report_figures=False)
    opened, points = visit(address(tmp_path)), np.random.default_rng(0).normal(size=(40, 3))
    points /= np.linalg.norm(points, axis=1, keepdims=True)
    read = """([frame, points]) => {
      const { shape } = viewer.moment(viewer.scene.sides[0], frame);
      const place = (point) => shape.place(point).map((part) => part * viewer.scene.shape.reach);
      const fields = ([x, y, z]) => sampleGrid(shape.fields, polarAngle(z), longitudeOf(x, y), [0, 0, 0, 0]);
      return points.map((point) => [...place(point), ...fields(point)]);
    }"""
    drawn = np.array([opened.page.evaluate(read, [frame, points.tolist()]) for frame in (1, 14)])
    true = [analysis.field_points(modes, points=points.tolist(), t=t) for t in modes.times[[1, 14]]]
    places, density, flux = (
        np.array([table.select(names).to_numpy() for table in true])
        for names in ("^surface_[xyz]$", "density", "^flux_[xyz]$")
    )
    assert drawn[..., :3] == pytest.approx(places / modes.radius, abs=0.02)
    assert drawn[..., 3:4] == pytest.approx(density * 4 * np.pi * modes.radius**2, abs=0.02)
    assert drawn[..., 4:] / np.linalg.norm(drawn[..., 4:]) == pytest.approx(flux / np.linalg.norm(flux), abs=0.005)
    opened.page.evaluate(PAINTED)
    painted = opened.page.evaluate(
        "viewer.globes[0].shape.seen.filter(Number.isFinite).length / 3 / SHAPE_TEXTURE ** 2"
    )
    assert 0.2 < painted < 0.42  # the outline of a 2 to 1 egg fills at most half of a disc
    assert opened.problems == []


@pytest.mark.parametrize("name", ["<script>alert(1)</script>", "</script><img src=x onerror=alert(1)>", "<!--<script>"])
def test_names_and_units_stay_text(visit, tmp_path, modes, name):
    named = modes.replace(name=name, units=mm.Units(name, name), warnings=(name,), provenance={name: {name: name}})
    mm.write_report(tmp_path, [named, named], report_figures=False, report_title=f"=1+1 {name}")
    opened = visit(address(tmp_path))
    page = opened.page
    assert len(globes(page)) == 1
    assert page.inner_text("h1") == f"=1+1 {name}"
    for selector in ("#clock", "#warnings", "#findings", "#embryo", "#comparison", "#parameters", "#methods"):
        assert name in page.text_content(selector)
    assert (page.locator("script").count(), page.locator("img").count()) == (2, 0)
    assert (opened.problems, opened.requests) == ([], [address(tmp_path)])
