"""Signing in through a real provider."""

import httpx
import pytest
from playwright.sync_api import expect
from sqlalchemy import update

from morphomodes_platform.tables import Key
from tests.page.tab import Tab
from tests.support.provider import BUTTON, running_provider, site_behind
from tests.support.servers import free_port
from tests.support.site import User, running_site


@pytest.fixture(scope="module")
def provider():
    """For a public client. The tests of the API use one with a secret."""
    accounts = {"imaging": ["lab"], "visitor": []}
    with running_provider(f"http://127.0.0.1:{free_port()}", accounts, public=True) as running:
        yield running


@pytest.fixture(scope="module")
def facility(provider, tmp_path_factory):
    """A site, and its project in which the group `lab` edits."""
    folder = tmp_path_factory.mktemp("facility")
    with running_site(folder, ()) as site, site.user() as founder:
        project = founder.start("projects", name="Screen")["id"]
    with site_behind(provider, folder, {"groups": {"lab": {project: "editor"}}}) as site:
        yield site, project


@pytest.fixture
def arrive(visit, provider, facility):
    tabs, address = [], facility[0].address

    def open_tab(path="/", **options):
        tabs.append(Tab(visit(address + path, **options), address))
        return tabs[-1]

    yield open_tab
    for tab in tabs:
        tab.visit.requests[:] = [url for url in tab.visit.requests if not url.startswith(f"{provider.issuer}/")]
        tab.check_conduct()


def test_a_first_login_leads_to_the_groups_project_and_can_make_a_key(provider, facility, arrive):
    site, project = facility
    tab = arrive(f"/#/{project}/sharing", viewport={"width": 360, "height": 700})
    expect(tab.button(BUTTON)).to_be_focused()
    assert tab.fits()
    provider.log_in(tab.page, "imaging")
    expect(tab.row("imaging (you)")).to_contain_text("Editor")
    assert tab.page.url == f"{site.address}/#/{project}/sharing"
    asked = httpx.URL(provider.requests("/auth")[-1]).params
    assert asked["code_challenge_method"] == "S256"
    assert len(asked["state"]) > 20 < len(asked["nonce"])

    tab.open("Keys")
    tab.field("What it is for").fill("pipeline")
    tab.button("Make the key").click()
    expect(tab.page.get_by_role("listitem")).to_contain_text(["does not expire"])
    expect(tab.page.get_by_role("listitem")).to_have_count(1)
    with User(site.address, tab.field("Your new key").input_value()) as pipeline:
        assert pipeline.ok("GET", f"/v1/projects/{project}")["role"] == "editor"


def test_signing_out_ends_the_login_and_the_next_person_is_asked_who_they_are(provider, facility, arrive):
    tab = arrive()
    provider.log_in(tab.page, "imaging")
    secret = tab.page.evaluate("JSON.parse(sessionStorage['morphomodes.key'])")
    with tab.page.expect_response(lambda response: response.request.method == "DELETE"):
        tab.button("Sign out").click()
    with User(facility[0].address, secret) as left_behind:
        assert left_behind.get("/v1/me").status_code == 401
    provider.log_in(tab.page, "visitor")
    expect(tab.page.locator("#masthead .user")).to_have_text("visitor")


def test_a_login_that_has_run_out_is_renewed_with_one_press(provider, facility, arrive):
    tab = arrive()
    tab.refusals = {401}
    provider.log_in(tab.page, "visitor")
    tab.shows("New run")
    with facility[0].backend.database.write() as transaction:
        transaction.execute(update(Key).where(Key.name == "login").values(expires_at=transaction.now))
    tab.link("Datasets").click()
    tab.alerts("Your login has ended")
    tab.button(BUTTON).click()
    tab.shows("Datasets")


def test_a_refusal_and_an_answer_to_another_sign_in_are_told_in_words(provider, facility, arrive):
    tab, address = arrive(), facility[0].address
    tab.button(BUTTON).click()
    provider.answer(tab.page, "visitor", "Refuse")
    tab.alerts("The provider did not sign you in (access_denied)")

    tab.button(BUTTON).click()
    expect(tab.field("Account")).to_be_visible()
    answer = provider.authorize(provider.issuer + provider.requests("/auth")[-1], "imaging")
    tab.page.goto(f"{address}/?{answer.set('state', 'other')}")
    tab.alerts("This sign-in was not begun in this tab")
    assert tab.page.url == f"{address}/"

    with facility[0].user() as local:
        tab.sign_in(local.key)
    tab.shows("New run")


def test_there_is_no_button_without_a_provider(browse, idle_user):
    tab = browse(idle_user, signed_in=False)
    expect(tab.page.get_by_role("main").get_by_role("button")).to_have_text(["Sign in"])
