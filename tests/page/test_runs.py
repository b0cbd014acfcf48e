"""Following, cancelling, finding and deleting runs."""

from playwright.sync_api import expect

from morphomodes.parameters.run import PRESETS, ChainParameters, DatasetParameters
from tests.support.site import small_embryo


def waiting_run(user, name="embryo"):
    return user.start("runs", datasets=[user.upload(b"never read", name=f"{name}.csv")["id"]], name=name)


def path_of(run):
    return f"/#/{run['job']['project']}/runs/{run['id']}"


def test_a_run_is_cancelled_and_retried(browse, idle_user):
    run = waiting_run(idle_user)
    tab = browse(idle_user, path_of(run))
    expect(tab.page.get_by_role("status").filter(has_text="Waiting for a worker")).to_be_visible()
    tab.button("Cancel the run").click()
    tab.has_state("Cancelled")
    assert idle_user.job(run)["state"] == "cancelled"
    tab.unfold("Log")
    cancellations = tab.page.get_by_role("log").get_by_text("Cancelled.")
    expect(cancellations).to_have_count(5)  # the run's own, and those of four steps

    tab.button("Retry").click()
    expect(tab.page.get_by_role("log").get_by_text("Retried.")).to_have_count(5)
    tab.has_state("Waiting")
    assert idle_user.job(run)["state"] == "queued"
    expect(cancellations).to_have_count(5)


def test_the_page_says_that_the_server_is_away_and_reconnects(browse, idle_user):
    run = waiting_run(idle_user)
    tab = browse(idle_user, path_of(run), signed_in=False)
    tab.refusals = {"ERR_CONNECTION_REFUSED"}
    tab.page.route("**/events", lambda route: route.abort("connectionrefused"))
    tab.sign_in(idle_user.key)
    notice = tab.page.get_by_text("This page keeps trying")
    expect(notice).to_be_visible()
    idle_user.ok("POST", f"/v1/jobs/{run['job']['id']}/cancel")
    tab.page.unroute("**/events")
    tab.has_state("Cancelled")
    expect(notice).to_have_count(0)


def test_a_failed_run_names_its_cause_and_leads_back_to_the_file(browse, user):
    run = user.start("runs", datasets=[user.upload(b"sample,weight\nA,1\nB,2\n")["id"]])
    tab = browse(user, path_of(run))
    tab.has_state("Failed")
    tab.alerts("weight")
    tab.button("Change and run again").click()
    tab.has_state("Not understood", "embryo.csv")
    expect(tab.field("X column").get_by_role("option")).to_have_text(["automatic", "sample", "weight"])


def test_runs_and_datasets_are_listed_searched_and_deleted(browse, idle_user):
    waiting_run(idle_user, "mutant")
    wild = idle_user.upload(b"never read", name="wild.csv")["id"]
    for number in range(30):
        idle_user.start("runs", datasets=[wild], name=f"wild {number}", until="modes")
    tab = browse(idle_user)
    tab.refusals = {409}
    tab.open("Runs")
    expect(tab.row("embryo")).to_have_count(30)
    tab.button("Show more").click()
    expect(tab.link("mutant")).to_be_focused()

    tab.field("Search by name").fill("MUT")
    expect(tab.row("embryo")).to_have_count(1)
    tab.link("mutant").click()
    tab.shows("mutant")
    tab.page.go_back()
    expect(tab.field("Search by name")).to_have_value("MUT")
    tab.button("Delete: mutant").click()
    tab.confirm("Delete")
    expect(tab.page.get_by_text("Nothing matches this search.")).to_be_visible()

    tab.open("Datasets")
    assert tab.download("Download: mutant.csv").path().read_bytes() == b"never read"
    tab.button("Delete: wild.csv").click()
    tab.confirm("Delete")
    tab.confirm("Delete them all")
    expect(tab.row("wild.csv")).to_have_count(0)
    assert idle_user.ok("GET", "/v1/runs")["items"] == []


def test_every_parameter_has_a_labelled_field_and_a_preset_fills_them_in(browse, user):
    tab = browse(user)
    tab.add({"embryo.csv": small_embryo()})
    tab.has_state("Ready", "embryo.csv")
    parameters = DatasetParameters.model_fields | ChainParameters.model_fields
    named = """nodes => nodes.map(node => document.getElementById(node.getAttribute("aria-labelledby")).textContent)"""
    labels = tab.page.locator("main [aria-labelledby]").evaluate_all(named)
    assert len({*labels} - {"", "Name"}) == len(parameters)
    expect(tab.field("Kernel sharpness")).to_have_accessible_description(f"k: {parameters['k'].description}")

    tab.button("Use the paper’s settings").click()
    expect(tab.page.get_by_role("radio", name="Paper")).to_be_checked()
    expect(tab.field("Outliers")).to_have_value(PRESETS["paper"]["outliers"])
    tab.has_state("Ready", "embryo.csv")
    (inspection,) = user.ok("GET", "/v1/inspections")["items"]
    assert inspection["parameters"]["centring"] == PRESETS["paper"]["centring"]
