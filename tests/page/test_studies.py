"""From exports and a sample sheet to a study's answer."""

from playwright.sync_api import expect

from tests.support.site import study_embryo

SHEET = b"file,group,stage [h],last_frame\nday/b.csv,<i>wt</i>,0,18\na.csv,mutant,10,18\nlost.csv,mutant,0,18\n"


def test_a_sheet_and_a_typed_group_lead_to_an_answer_a_report_and_files(browse, user):
    tab = browse(user, viewport={"width": 360, "height": 740})
    tab.open("Studies")
    tab.open("New study")
    tab.add({"samples.csv": SHEET} | {f"{name}.csv": study_embryo(seed) for seed, name in enumerate("abc")})
    expect(tab.card("b.csv").get_by_label("Group", exact=True)).to_have_value("<i>wt</i>")
    expect(tab.card("samples.csv")).to_have_count(0)
    expect(tab.page.get_by_role("status").filter(has_text="would be left out: lost.csv")).to_be_visible()
    tab.button("Start the study").click()
    tab.alerts("Give “c.csv” a group")
    tab.page.keyboard.type("mutant")
    expect(tab.field("Reference group")).to_have_value("<i>wt</i>")
    assert tab.fits()
    tab.button("Start the study").click()
    tab.shows("<i>wt</i>, mutant")
    tab.has_state("Finished")

    [study] = user.ok("GET", "/v1/studies")["items"]
    labels = [(label["name"], label["group"], label["stage"]) for label in study["parameters"]["labels"]]
    assert labels == [("b", "<i>wt</i>", 0), ("a", "mutant", 10), ("c", "mutant", None)]
    assert [label["stage_unit"] for label in study["parameters"]["labels"]] == ["h", "h", None]
    read = {each["name"]: each["parameters"]["last_frame"] for each in user.ok("GET", "/v1/datasets")["items"]}
    assert read == {"a.csv": 18, "b.csv": 18, "c.csv": None}
    assert user.ok("GET", "/v1/inspections")["items"] == []
    expect(tab.page.locator(".answer")).to_have_text(study["summary"]["answer"])
    expect(tab.report.get_by_role("heading", level=1)).to_be_visible()
    tab.unfold("Files")
    assert (
        tab.download("tests.csv").path().read_bytes() == user.get(f"/v1/studies/{study['id']}/files/tests.csv").content
    )
    assert tab.fits()
    tab.button("Change and run again").click()
    expect(tab.card("c.csv").get_by_label("Group", exact=True)).to_have_value("mutant")
