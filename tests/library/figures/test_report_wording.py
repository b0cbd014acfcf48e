"""What the report says of the noise floor, of a model's solution, and of its own parts."""

import html
import re
import subprocess
import sys

import numpy as np
import pytest

import morphomodes as mm
from morphomodes.report import pictures
from tests.support.embryos import as_tracks, cap, observed
from tests.support.outside import outside


def written(folder, embryos, report_figures=False):
    """The summary, its findings by topic, and the page without its styles, pictures and scripts."""
    summary = mm.write_report(folder, embryos, report_figures=report_figures, report_maps=1)
    found = {}
    for each in summary["findings"]:
        found.setdefault(each["topic"], []).append(each["text"])
    page = (folder / "report.html").read_text()
    return summary, found, re.sub(r'<style>.*?</style>|<script.*</script>|src="[^"]*"', "", page, flags=re.DOTALL)


@pytest.fixture(scope="module")
def ascidians():
    """With a sphere for each frame and plain continuity, their pattern is faint and their two fluxes differ."""
    reading = {"scale": (0.3, 0.3, 0.3), "length_unit": "µm", "frame_interval": 2, "time_unit": "min"}
    first, second = (
        mm.coarsen(
            mm.preprocess(
                mm.read_tracks(outside(f"data/ascidian/{name}.csv"), **reading), surface="sphere", centring="per-frame"
            ),
            j1="continuity",
        )
        for name in ("Pm05", "Pm03")
    )
    return [first, mm.align(second, first)]


def test_a_pattern_that_clears_the_noise_for_a_while_and_repeats_is_not_dismissed(tmp_path, ascidians):
    _, found, _ = written(tmp_path, ascidians)
    first, last = re.search(r"clear of sampling noise from t = (\d+) to (\d+) min", found["Pattern"][0]).groups()
    assert 20 < int(first) < 65 < int(last) < 130
    assert "nor rules one out" in found["Pattern"][1]
    assert "may reflect division" in found["Flow"][1]
    assert "much more alike" in found["Comparison"][0]
    assert "upper bound" in found["Noise"][0]


@pytest.mark.slow
def test_embryos_of_random_cells_neither_clear_the_noise_nor_count_as_alike(tmp_path):
    walks = [cap(200, seed=s) + np.random.default_rng(s + 9).normal(0, 0.02, (25, 200, 3)).cumsum(0) for s in range(3)]
    tracks = [as_tracks(observed(walk / np.linalg.norm(walk, axis=2, keepdims=True))) for walk in walks]
    _, found, _ = written(tmp_path, [mm.coarsen(mm.preprocess(each, orient=False), l_max=2) for each in tracks])
    assert not any("clear of" in text for text in found["Pattern"] + found["Flow"])
    assert "shows no difference" in found["Comparison"][0]


def test_a_solution_says_first_what_was_simulated_and_owns_its_findings(tmp_path, modes, model):
    solution = model.simulate(modes.replace(name="<E1>"), start_frame=3, rotate_degrees=30, remove_share=0.1)
    summary, found, page = written(tmp_path, [solution])
    assert summary["title"] == "Model simulation from <E1>, with a perturbed start"
    for text in (summary["findings"][0]["text"], summary["methods"]):
        assert re.search(r"frame 3 .* of <E1>.*turned by 30°.*10% of the density was removed.* 27° away", text)
        assert "control" not in text
    assert all(found[topic][0].startswith("In the model, ") for topic in ("Pattern", "Flow", "Defects"))
    assert page.index("not a measurement") < page.index("<main>")
    assert "<E1>" not in page


@pytest.mark.parametrize("order", [1, -1])
def test_a_perturbed_solution_is_set_beside_its_control(tmp_path, model, order):
    summary, found, page = written(tmp_path, [model.simulate(remove_share=0.1), model.simulate()][::order])
    assert [embryo["label"] for embryo in summary["embryos"]] == ["Perturbed", "Unperturbed"][::order]
    assert re.search(r"by [\d.]+% of the mean density at the start .* by [\d.]+% at the end", found["Effect"][0])
    assert not re.search(r"best rotation|Rotation (needed|left)|ampling noise|Embryo \d|recording", page)


def test_the_effect_of_a_removal_from_an_even_density_is_its_root_mean_square(tmp_path, modes, model):
    even = mm.Modes([0, 1], modes.values[:2] * (modes.layout.degrees == 0), modes.radius, units=modes.units)
    pair = [model.simulate(even, start_frame=0, remove_share=share, remove_k=2) for share in (0.1, 0)]
    start = written(tmp_path, pair)[0]["perturbation"]["start"]
    # The mean of cos^4 on one hemisphere, over the whole sphere, is 1/10. Degrees above 3 hold under 1% of it.
    assert start["density"] == pytest.approx(0.1 * np.sqrt(1 / 10), rel=0.005)


def test_solutions_from_different_starts_are_not_taken_for_a_controlled_pair(tmp_path, model):
    summary, found, _ = written(tmp_path, [model.simulate(remove_share=0.1), model.simulate(start_frame=5)])
    assert summary["perturbation"] is None
    assert ["perturbed" in text for text in found["Simulation"]] == [True, False]


def test_what_alignment_did_is_said_beside_the_times_and_the_rotation(tmp_path, ascidians):
    record = ascidians[1].provenance["align"]
    _, found, page = written(tmp_path, ascidians)
    assert "shifted" not in found["Data"][0]
    assert re.search(r"shifted the clock of Pm03 by −?[\d.]+ min to match Pm05, .* at t = 0 min,", found["Data"][1])
    assert "Rotation left after alignment" in page
    assert f"already turned Embryo 2 (Pm03) by {record['angle']:.0f}°" in page
    assert "after alignment" not in written(tmp_path, [ascidians[0]] * 2)[2]


def test_a_parameter_in_a_warning_is_set_as_code(tmp_path, modes):
    written(tmp_path, [modes.replace(warnings=("Set `scale`, not `<b>`. One ` is left.",))])
    assert (
        "Set <code>scale</code>, not <code>&lt;b&gt;</code>. One ` is left." in (tmp_path / "report.html").read_text()
    )


def test_the_summary_and_its_wording_load_without_matplotlib():
    script = "import sys, morphomodes.report.summary; print('matplotlib' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_the_contents_list_every_section_in_order(tmp_path, report, ascidians):
    for page in ((report[0] / "report.html").read_text(), written(tmp_path, ascidians)[2]):
        contents = page[page.index("<nav") : page.index("</nav>")]
        assert re.findall(r'href="#([\w-]+)"', contents) == re.findall(r'<section(?: id="([\w-]+)")?', page)


def test_the_curl_share_of_an_embryo_is_drawn_once(tmp_path, modes, monkeypatch):
    titles = []

    def note_titles(figure, lossless):
        titles.extend(axes.get_title(side) for axes in figure.axes for side in ("left", "center"))
        return pictures.Picture("", 1, 1)

    monkeypatch.setattr(pictures, "picture", note_titles)
    written(tmp_path, [modes], report_figures=True)
    assert (titles.count("Curl share"), titles.count("Number of defects")) == (1, 1)


def test_the_page_says_what_compression_counts_and_its_recipe_draws_a_figure(tmp_path, report, modes, monkeypatch):
    page = (report[0] / "report.html").read_text()
    assert re.search(rf"Compression \(numbers in the cells.*>{modes.compression_ratio:.3g} to 1<", page)
    monkeypatch.chdir(tmp_path)
    modes.save("modes.npz")
    exec(html.unescape(re.search(r"<pre.*?<code>(.*?)</code>", page, re.DOTALL)[1]), {})
    assert (tmp_path / "spectra.pdf").read_bytes().startswith(b"%PDF")
