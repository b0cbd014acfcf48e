"""From a file to a report."""

import json
import zipfile

from playwright.sync_api import expect

from tests.page.tab import chosen
from tests.support.site import small_embryo

NARROW = {"width": 360, "height": 700}
HOSTILE = "<img src=x onerror=alert(1)>"


def with_header(header):
    """The small embryo with other names for its columns: track, time, x, y, z, parent, simulated."""
    return header.encode() + b"\n" + small_embryo().partition(b"\n")[2]


def items(user, collection):
    return user.ok("GET", f"/v1/{collection}")["items"]


def test_a_user_goes_from_sign_in_past_a_bad_file_to_the_report(browse, user):
    tab = browse(user)
    tab.add({"notes.csv": b"sample,weight\nA,1\nB,2\n"})
    tab.has_state("Not understood", "notes.csv")
    tab.alerts("weight")
    tab.button("Start the run").click()
    tab.alerts("“notes.csv” cannot be used as it is")
    tab.button("Remove").click()
    expect(tab.card("notes.csv")).to_have_count(0)

    tab.add({"embryo.csv": small_embryo()})
    tab.has_state("Ready", "embryo.csv")
    for fact in ("simulated data", "30, from 0 to 696 min, every 24 min", "read as time t [min]"):
        expect(tab.card("embryo.csv")).to_contain_text(fact)
    tab.page.get_by_role("radio", name="Isotropic").check()
    tab.field("Highest degree").fill("2")
    tab.unfold("More settings")
    tab.unfold("Report")
    tab.field("Report maps").fill("1")
    tab.button("Start the run").click()

    expect(tab.report.get_by_role("heading", level=1)).to_contain_text("embryo")
    tab.has_state("Finished")
    assert tab.report.locator("img").first.evaluate("image => image.decode().then(() => image.naturalWidth)") > 100
    (run,) = items(user, "runs")
    assert (run["parameters"]["method"], run["parameters"]["l_max"]) == ("isotropic", 2)
    assert items(user, "inspections") == []

    tab.unfold("Files")
    assert json.loads(tab.download("summary.json").path().read_bytes()) == run["summary"]
    archive = tab.download("Download all (zip)")
    assert archive.suggested_filename == "embryo-results.zip"
    assert {"report.html", "matrix.csv", "provenance.json"} <= set(zipfile.ZipFile(archive.path()).namelist())

    tab.button("Change and run again").click()
    tab.has_state("Ready", "embryo.csv")
    expect(tab.field("Highest degree")).to_have_value("2")
    tab.page.go_back()
    tab.shows("embryo.csv")
    tab.page.reload()
    expect(tab.report.get_by_role("heading", level=1)).to_contain_text("embryo")


def test_columns_units_and_scale_are_corrected_without_a_second_upload(browse, user):
    tab = browse(user)
    tab.add({"odd.csv": with_header("track_id,t,across,y,z,parent_track_id,simulated")})
    tab.has_state("Not understood", "odd.csv")
    tab.field("X column").select_option("across")
    tab.button("Apply").click()
    tab.has_state("Ready", "odd.csv")
    expect(tab.card("odd.csv")).to_contain_text("read as x across")

    tab.card("odd.csv").get_by_role("button", name="length unit").click()
    expect(tab.field("Length unit")).to_be_focused()
    tab.page.keyboard.type("mm")
    tab.field("Time unit").fill("h")
    scale = tab.page.get_by_role("group", name="Scale", exact=True).get_by_role("spinbutton")
    scale.first.fill("0.001")
    tab.button("Apply").click()
    tab.alerts("Scale: Give all of x, y and z, or none.")
    for axis in scale.all():
        axis.fill("0.001")
    tab.button("Apply").click()
    expect(tab.card("odd.csv")).to_contain_text("radius 0.32")
    expect(tab.card("odd.csv")).to_contain_text("columns or rows 4 changed")
    assert len(items(user, "inspections")) == 1

    # What was typed and never applied outlasts a reload, and still counts.
    tab.unfold("Frames and rows")
    tab.field("Last frame").fill("19")
    tab.page.reload()
    tab.has_state("Corrections not yet applied", "odd.csv")
    tab.choose_a_cheap_run()
    tab.button("Start the run").click()
    tab.shows("odd.csv")
    tab.has_state("Finished")

    (dataset,) = items(user, "datasets")
    tracks = dataset["summary"]["tracks"]
    assert (tracks["frames"], tracks["units"]) == (20, {"length": "mm", "time": "h"})
    assert 0.31 < dataset["summary"]["cells"]["radius"] < 0.33
    assert sum("filename=" in url for url in tab.visit.requests) == 1


def test_dropped_files_share_corrections_and_run_separately_or_together(browse, user):
    tab = browse(user)
    tab.shows("New run")
    drop = """files => {
        const dataTransfer = new DataTransfer();
        for (const [name, text] of files) dataTransfer.items.add(new File([text], name));
        document.body.dispatchEvent(new DragEvent("drop", { dataTransfer, bubbles: true, cancelable: true }));
    }"""
    tab.page.evaluate(drop, [["a.csv", small_embryo().decode()], ["b.csv", small_embryo(1).decode()]])
    tab.unfold("Correct", tab.card("a.csv"))
    tab.card("a.csv").get_by_label("Length unit").fill("px")
    tab.card("a.csv").get_by_role("button", name="Apply to all files").click()
    expect(tab.card("b.csv")).to_contain_text(" px, ")
    tab.choose_a_cheap_run()
    tab.page.get_by_role("radio", name="Separately").check()
    tab.button("Start 2 runs").click()
    tab.shows("Runs")
    expect(tab.row("1 embryo")).to_have_count(2)
    expect(tab.row("Finished")).to_have_count(2)

    for name in ("b.csv", "a.csv"):
        tab.open("Datasets")
        tab.button(f"Use in a run: {name}").click()
        tab.has_state("Ready", name)
    tab.page.get_by_role("radio", name="Together").check()
    tab.button("Start the run").click()
    tab.shows("b.csv and 1 more")
    datasets = {dataset["id"]: dataset["name"] for dataset in items(user, "datasets")}
    inputs = [datasets[link["id"]] for link in items(user, "runs")[0]["inputs"] if link["role"] == "dataset"]
    assert (inputs, len(datasets)) == (["b.csv", "a.csv"], 2)


def test_a_message_shows_labels_whether_new_or_stored_and_keeps_the_user_s_text(browse, user):
    message = "`k`.csv: `x_column` is 'a `k` b'. Raise l_max (--l-max), or the file's `frame_interval`."
    spell = "async text => (await import('./page/scripts/mentions.js')).withLabels(text)"
    assert browse(user).page.evaluate(spell, message) == (
        "`k`.csv: “X column” is 'a `k` b'. Raise “Highest degree”, or the file's “Frame interval”."
    )


def test_refused_settings_are_explained_and_leave_no_dataset_behind(browse, user):
    tab = browse(user)
    tab.refusals = {422}
    tab.add({"embryo.csv": small_embryo()})
    tab.field("Highest degree").fill("10000")
    tab.button("Start the run").click()
    tab.alerts("Highest degree: Value must be less than or equal to 64")
    expect(tab.field("Highest degree")).to_be_focused()
    tab.field("Highest degree").fill("20")
    tab.button("Start the run").click()
    tab.alerts("“Highest degree” is 20")
    assert items(user, "datasets") == []

    tab.open("Datasets")
    expect(tab.page.get_by_role("region", name="Uploads not yet run")).to_contain_text("embryo.csv")
    tab.open("New run")
    tab.button("Remove").click()
    expect(tab.page.get_by_role("contentinfo")).to_contain_text("Your storage: 0 B")


def test_the_keyboard_alone_reaches_the_report(browse, user):
    tab = browse(user, signed_in=False)
    keyboard = tab.page.keyboard
    expect(tab.field("API key")).to_be_focused()
    keyboard.type(user.key + "\n")
    expect(tab.page.get_by_role("heading", name="New run")).to_be_focused()
    with tab.page.expect_file_chooser() as chooser:
        tab.tab_to(tab.button("Choose files"))
        keyboard.press("Enter")
    chooser.value.set_files(chosen({"embryo.csv": small_embryo()}))
    tab.tab_to(tab.field("Run until"))
    keyboard.press("Home")
    for group in ("More settings", "Report"):
        tab.tab_to(tab.page.locator("summary", has_text=group))
        keyboard.press("Enter")
    tab.tab_to(tab.field("Report figures"))
    keyboard.press("Space")
    tab.tab_to(tab.button("Start the run"))
    keyboard.press("Enter")
    expect(tab.report.get_by_role("heading", level=1)).to_contain_text("embryo")
    assert items(user, "runs")[0]["parameters"]["until"] == "modes"

    tab.tab_to(tab.button("Delete"))
    keyboard.press("Enter")
    expect(tab.button("Go back")).to_be_focused()
    keyboard.press("Escape")
    expect(tab.button("Delete")).to_be_focused()
    assert len(items(user, "runs")) == 1


def test_markup_in_names_stays_text_and_fits_a_narrow_screen(browse, user):
    name = f"{HOSTILE}{'n' * 80}.csv"
    tab = browse(user, viewport=NARROW)

    def holds_as_text(text):
        expect(tab.page.locator("body")).to_contain_text(text)
        expect(tab.page.locator("img[onerror]")).to_have_count(0)
        assert tab.fits()

    tab.page.get_by_role("link", name="Project").click()
    tab.field("Project name").fill(name)
    tab.button("Make the project").click()
    tab.add({name: with_header(f"track_id,t,{HOSTILE},y,z,parent_track_id,simulated")})
    tab.alerts(HOSTILE)
    tab.field("X column").select_option(HOSTILE)
    tab.field("Length unit").fill(HOSTILE)
    tab.button("Apply").click()
    holds_as_text(f"{HOSTILE}, ")
    tab.choose_a_cheap_run()
    tab.button("Start the run").click()
    expect(tab.report.get_by_role("heading", level=1)).to_contain_text(HOSTILE)
    holds_as_text(name)
    for view in ("Keys", "Sharing", "Datasets", "Runs"):
        tab.open(view)
        holds_as_text(name)
    tab.button(f"Delete: {name}").click()
    holds_as_text(f"Delete “{name}”?")


def test_a_reports_own_links_scroll_the_page_and_a_run_of_several_is_named_so(browse, user):
    datasets = [user.upload(small_embryo(seed))["id"] for seed in (0, 1)]
    run = user.start("runs", datasets=datasets, until="modes", l_max=2, report_figures=False)
    tab = browse(user, f"/#/{run['job']['project']}/runs/{run['id']}")
    tab.shows("embryo.csv and 1 more")
    link, methods = tab.report.get_by_role("link", name="Methods"), tab.report.locator("#methods")
    link.wait_for()
    expect(methods).not_to_be_in_viewport()
    link.click()
    expect(methods).to_be_in_viewport()
    expect(methods).to_be_focused()


def test_a_script_in_a_report_cannot_reach_the_key(browse, user):
    run = user.start("runs", datasets=[user.upload()["id"]], until="modes", report_figures=False)
    report = """<p id=found></p><script>
        const tried = (look) => { try { return look(); } catch (error) { return error.name; } };
        const places = [() => sessionStorage.length, () => parent.sessionStorage.length, () => parent.document.title];
        found.textContent = [origin, ...places.map(tried)].join(" ");
    </script>"""
    tab = browse(user, f"/#/{run['job']['project']}/runs/{run['id']}", signed_in=False)
    tab.page.route("**/files/report.html", lambda route: route.fulfill(body=report))
    tab.sign_in(user.key)
    expect(tab.report.locator("#found")).to_have_text("null SecurityError SecurityError SecurityError")
