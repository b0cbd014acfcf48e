"""`study` and `stage`: from a sheet to an answer, a report and its files."""

import json
import re
import shutil
from html import escape

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import morphomodes as mm
from morphomodes.pipeline.plan import study_files
from tests.support.site import morphomodes

pytestmark = pytest.mark.slow

MUTANT = "=<b>$k_o$</b>"
ROWS = [f"{seed}.csv,{'wild' if seed < 4 else MUTANT}" for seed in range(8)]


def write_sheet(path, rows):
    path.write_text("\n".join(["file,group", *rows]) + "\n")
    return path


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Four against four that converge half as fast, and one file that holds no tracks."""
    folder = tmp_path_factory.mktemp("study")
    for seed in range(8):
        tracks = mm.simulate_gastrula(cells=400, frames=24, seed=seed, convergence=1 if seed < 4 else 0.5)
        tracks.to_csv(folder / f"{seed}.csv")
    (folder / "bad.csv").write_text("no,tracks\n1,2\n")
    write_sheet(folder / "samples.csv", [ROWS[0], "bad.csv,wild", *ROWS[1:]])
    (folder / "printed.json").write_text(
        morphomodes("study", "samples.csv", "--out", "out", "--json", cwd=folder).stdout
    )
    return folder


def test_the_answer_says_whether_where_and_by_how_much(folder):
    printed = json.loads((folder / "printed.json").read_text())
    assert printed["p"] == pytest.approx(2 / 70)
    assert f"the flow of {MUTANT} is different between t = " in printed["answer"]
    assert re.search(
        rf"convergence in {re.escape(MUTANT)} is [\d.]+ µm/min slower .*change of [45]\d%", printed["answer"]
    )
    assert len(re.split(r"\. ", printed["answer"])) == 2
    assert printed["warnings"][0].startswith("'bad' was left out")
    assert min(period["t_first"] for period in printed["periods"] if period["field"] == "velocity") > 200


def test_the_report_opens_with_the_answer_and_names_stay_text(folder):
    page, summary = (folder / "out/report.html").read_text(), json.loads((folder / "out/summary.json").read_text())
    assert page.index(escape(MUTANT)) < page.index("<img")
    assert MUTANT not in page
    assert page.count("<img") == 5
    assert "all 70 ways" in summary["methods"]
    assert summary["files"] == sorted(study_files(2))
    assert all((folder / "out" / name).read_bytes().startswith(b"%PDF") for name in summary["files"] if ".pdf" in name)


def test_the_tables_agree_and_give_an_embryo_one_number(folder):
    embryos, curves, wide, tests = (
        pl.read_csv(folder / f"out/{name}.csv", schema_overrides={"name": pl.String})
        for name in ("embryos", "curves", "measures-wide", "tests")
    )
    named = [(1, "0"), *((seed + 2, str(seed)) for seed in range(1, 8))]
    assert all(sorted(set(each.select("embryo", "name").rows())) == named for each in (embryos, curves, wide))
    assert set(embryos["group"]) == {"wild", f"'{MUTANT}"}
    wild, mutant = wide.filter(measure="convergence_speed")[:, -2:].mean().row(0)
    assert wild == pytest.approx(curves.filter(group="wild")["convergence_speed"].mean())
    assert tests.filter(measure="convergence_speed")["difference"][0] == pytest.approx(mutant - wild)


def test_embryos_are_reused_and_an_edited_result_is_not_replaced(folder, tmp_path):
    out, stages = shutil.copytree(folder / "out", tmp_path / "out"), []
    sheet = write_sheet(folder / "one-group.csv", ROWS[:2])
    study = mm.study(sheet, out=out, progress=lambda stage, _: stages.append(stage))
    assert not [stage for stage in stages if stage.startswith("embryo ")]
    assert (study.p, study.tests.height, study.periods.height) == (None, 0, 0)
    assert {path.name for path in out.iterdir()} == {*study_files(1), "embryo-cache"}
    (out / "tests.csv").write_text("mine")
    assert "tests.csv has changed" in morphomodes("study", sheet, "--out", out, status=2).stderr
    assert (out / "tests.csv").read_text() == "mine"


def test_a_server_gives_the_same_tables_and_leaves_out_a_missing_file_too(folder, user, tmp_path):
    sheet = write_sheet(folder / "three.csv", ["gone.csv,wild", ROWS[4], ROWS[0], ROWS[1]])
    assert "There is no file" in morphomodes("study", sheet, "--out", tmp_path / "there", **user.variables).stderr
    mm.study(sheet, out=shutil.copytree(folder / "out", tmp_path / "here"))
    for table in ("tests.csv", "embryos.csv"):
        assert_frame_equal(*(pl.read_csv(tmp_path / each / table) for each in ("here", "there")), abs_tol=1e-6)
    assert "'gone' was left out. gone.csv (not sent" in (tmp_path / "there/summary.json").read_text()
    [listed] = morphomodes("list", "studies", **user.variables).stdout.splitlines()
    morphomodes("download", listed.split()[0], "--out", tmp_path / "study.zip", **user.variables)


def test_a_new_embryo_is_staged(folder, tmp_path):
    mm.simulate_gastrula(cells=400, frames=24, seed=20, duration=900).to_csv(tmp_path / "slow.csv")
    found = json.loads(morphomodes("stage", folder / "out", tmp_path / "slow.csv", "--first-frame", 4, "--json").stdout)
    assert found["pace"] == pytest.approx(0.8, abs=0.08)
    assert found["start"] == pytest.approx(4 * 30, abs=30)
    assert "holds no atlas" in morphomodes("stage", tmp_path, tmp_path / "slow.csv", status=1).stderr
