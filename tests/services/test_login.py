"""Tokens, first logins and groups, against a real provider."""

import base64
import json
import secrets
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta

import httpx
import pytest
from joserfc import jwt
from joserfc.jwk import OctKey
from sqlalchemy import delete, select, update

from morphomodes.core.errors import ParameterError
from morphomodes_platform.login import provider as published
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import Key, Member
from tests.support.provider import new_key, running_provider, site_behind
from tests.support.servers import free_port
from tests.support.site import User, begun, running_site

pytestmark = pytest.mark.slow


def address():
    return f"http://127.0.0.1:{free_port()}"


@pytest.fixture(scope="module")
def provider():
    with running_provider(address(), {"imaging": []}) as running:
        yield running


@pytest.fixture(scope="module")
def open_site(provider, tmp_path_factory):
    with running_site(tmp_path_factory.mktemp("login"), (), oidc=provider.settings) as running:
        yield running


@pytest.fixture
def arrive(provider):
    """`arrive(site, groups)` is one new person, who comes each time with a new token that states these groups."""
    account = f"person-{secrets.token_hex(3)}"

    def with_token(site, groups=(), **claims):
        provider.set_account(account, groups, **claims)
        return User(site.address, provider.access_token(account), account)

    return with_token


def refusal(site, token):
    with User(site.address, token) as caller:
        problem = caller.get("/v1/me").json()
    return problem.get("status"), problem.get("detail")


def role_in(project, user):
    return user.get(f"/v1/projects/{project}").json().get("role")


def post(site, path, **body):
    return httpx.post(site.address + path, json=body, trust_env=False, timeout=120)


def begin(provider, site, account):
    """What the page has when it comes back from the provider."""
    begun = post(site, "/login/begin").json()
    return {"code": provider.authorize(begun["url"], account)["code"], "verifier": begun["verifier"]}


def test_a_token_makes_its_user_once_and_works_on_every_service(provider, new_site):
    with new_site(oidc=provider.settings) as site:
        people = [User(site.address, token) for token in [provider.access_token("imaging") for _ in range(3)] * 2]
        with ThreadPoolExecutor() as pool:
            accounts = list(pool.map(lambda each: each.ok("GET", "/v1/me"), people))
        assert {(each["id"], each["name"], each["admin"]) for each in accounts} == {
            (accounts[0]["id"], "imaging", False)
        }
        dataset = people[0].upload()["id"]
        assert [each["id"] for each in people[1].ok("GET", "/v1/datasets")["items"]] == [dataset]
        for collection in ("modes", "models", "analyses", "runs", "keys"):
            assert people[2].ok("GET", f"/v1/{collection}")["items"] == []


def test_a_key_that_is_made_after_a_login_outlives_it(open_site, arrive):
    person = arrive(open_site)
    key = person.start("keys", name="pipeline")
    assert key["expires_at"] is None
    assert [each["name"] for each in person.ok("GET", "/v1/keys")["items"]] == ["pipeline"]
    assert User(open_site.address, key["key"]).ok("GET", "/v1/me")["name"] == person.name


def test_tokens_that_are_not_good_here_are_refused_each_in_its_own_words(provider, open_site):
    def encoded(part):
        return base64.urlsafe_b64encode(json.dumps(part).encode()).decode().rstrip("=")

    provider.set_account("refused")
    header, payload, signature = provider.access_token("refused").split(".")
    claims = jwt.decode(f"{header}.{payload}.{signature}", provider.key).claims
    shared = OctKey.import_key(provider.key.as_dict()["n"])
    tokens = [
        ("expired", provider.expired_token("refused")),
        ("signature", provider.forged_token("refused")),
        ("signature", provider.altered_token("refused", new_key())),
        ("signature", f"{header}.{encoded(claims | {'sub': 'imaging'})}.{signature}"),
        ("algorithm", f"{encoded({'alg': 'none'})}.{payload}."),
        ("algorithm", jwt.encode({"alg": "HS256", "kid": provider.key.kid}, claims, shared)),
        ("audience", provider.altered_token("refused", aud="another-service")),
        ("audience", provider.altered_token("refused", aud=None)),
        ("audience", provider.tokens("refused")["id_token"]),
        ("issuer", provider.altered_token("refused", iss=f"{provider.issuer}/other")),
        ("not valid yet", provider.altered_token("refused", nbf=int(time.time()) + 3600)),
        ("'exp'", provider.altered_token("refused", exp=None)),
        ("'sub'", provider.altered_token("refused", sub=None)),
        ("'sub'", provider.altered_token("refused", sub="a\0b")),
        ("Opaque", provider.tokens("refused")["access_token"]),
        ("Opaque", "a.b.c"),
        ("Opaque", f"{encoded(['alg'])}.{payload}.{signature}"),
        ("Opaque", f"{header}.{encoded([1])}.{signature}"),
        ("not known here", "mm_wrong"),
    ]
    for words, token in tokens:
        status, detail = refusal(open_site, token)
        assert status == 401, (words, detail)
        assert words in detail
    assert open_site.user(admin=True).get("/v1/users/refused").status_code == 404


def test_a_new_signing_key_is_fetched_and_unknown_ones_cause_few_fetches(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "WINDOW", 3600)
    with running_provider(address(), {"imaging": []}) as provider, site_behind(provider, tmp_path) as site:
        before = User(site.address, provider.access_token("imaging"))
        before.ok("GET", "/v1/me"), before.ok("GET", "/v1/me")
        assert len(provider.requests("/jwks")) == 1
        provider.rotate()
        after = User(site.address, provider.access_token("imaging"))
        after.ok("GET", "/v1/me")
        assert [before.get("/v1/me").status_code for _ in range(10)] == [401] * 10
        assert len(provider.requests("/jwks")) == published.FETCHES
        after.ok("GET", "/v1/me")


def test_a_provider_that_is_down_gives_503_and_stops_no_api_key(tmp_path, monkeypatch):
    monkeypatch.setattr(published, "WINDOW", 0)
    with running_provider(address(), {"imaging": []}) as provider:
        good, unknown = provider.access_token("imaging"), provider.altered_token("imaging", new_key())
        forged = provider.forged_token("imaging")
        provider.stop()
        with site_behind(provider, tmp_path) as site:
            assert refusal(site, good)[0] == post(site, "/login/begin").status_code == 503
            site.user().ok("GET", "/v1/me")
            provider.start()
            returning = begin(provider, site, "imaging")
            provider.stop()
            monkeypatch.setattr(published, "FRESH", 0)
            User(site.address, good).ok("GET", "/v1/me")
            assert [refusal(site, token)[0] for token in (unknown, forged)] == [503, 401]
            assert post(site, "/login/finish", **returning).status_code == 503


def test_a_code_works_once_and_only_with_its_verifier(provider, open_site):
    first, second = (begin(provider, open_site, "imaging") for _ in range(2))
    assert post(open_site, "/login/finish", **first | {"verifier": second["verifier"]}).status_code == 401
    key = post(open_site, "/login/finish", **second).json()["key"]
    assert User(open_site.address, key).ok("GET", "/v1/me")["name"] == "imaging"
    assert "invalid_grant" in post(open_site, "/login/finish", **second).json()["detail"]


def test_an_identity_with_another_nonce_is_refused(provider, open_site):
    begun = post(open_site, "/login/begin").json()
    code = provider.authorize(httpx.URL(begun["url"]).copy_set_param("nonce", "other"), "imaging")["code"]
    problem = post(open_site, "/login/finish", code=code, verifier=begun["verifier"]).json()
    assert problem["status"] == 401
    assert "nonce" in problem["detail"]


def test_a_name_never_opens_a_local_account_but_an_administrator_can_link_it(open_site, arrive):
    local, admin = open_site.user(), open_site.user(admin=True)
    person = arrive(open_site, ["lab"], preferred_username=local.name.upper(), email=local.name)
    made = person.ok("GET", "/v1/me")["name"]
    assert made == f"{local.name.upper()}-2"
    assert arrive(open_site, ["lab"], preferred_username="renamed").ok("GET", "/v1/me")["name"] == made

    login = admin.ok("GET", f"/v1/users/{made}/login")
    assert (login["subject"], login["groups"]) == (person.name, ["lab"])
    assert person.put(f"/v1/users/{local.name}/login", json={"subject": person.name}).status_code == 403
    assert admin.ok("PUT", f"/v1/users/{local.name}/login", json={"subject": person.name}) == login
    assert person.get("/v1/me").status_code == 401
    assert admin.get(f"/v1/users/{made}/login").status_code == 404
    linked = arrive(open_site)
    assert linked.ok("GET", "/v1/me")["name"] == local.name

    admin.ok("DELETE", f"/v1/users/{local.name}/login")
    assert (linked.get("/v1/me").status_code, local.get("/v1/me").status_code) == (401, 200)


@pytest.mark.parametrize(("claim", "name"), [("<b>Zoë/\n", "bZoë"), ("x" * 300, "x" * 56), (["?"], "lab@example.org")])
def test_any_claim_gives_a_name_that_can_be_shared_with(open_site, arrive, claim, name):
    assert arrive(open_site, preferred_username=claim, email="lab@example.org").ok("GET", "/v1/me")["name"] == name


def test_a_disabled_user_stays_out(provider, open_site, arrive):
    person = arrive(open_site)
    person.ok("GET", "/v1/me")
    open_site.user(admin=True).ok("PATCH", f"/v1/users/{person.name}", json={"disabled": True})
    returning = begin(provider, open_site, person.name)
    for answer in (
        person.get("/v1/me"),
        arrive(open_site).get("/v1/me"),
        post(open_site, "/login/finish", **returning),
    ):
        assert answer.status_code == 401
        assert "disabled" in answer.json()["detail"]


def test_a_stream_ends_with_its_token_whose_record_is_then_cleared_away(open_site, arrive):
    person = arrive(open_site)
    job, own = person.upload()["job"]["id"], Key.id == person.ok("GET", "/v1/me")["key"]
    with begun(person, "GET", f"/v1/jobs/{job}/events") as connection:
        stream = connection.getresponse()
        assert stream.status == 200
        with open_site.backend.database.write() as transaction:
            ends = transaction.scalar(select(Key.expires_at).where(own))
            assert transaction.now < ends <= transaction.now + timedelta(hours=1)
            transaction.execute(update(Key).where(own).values(expires_at=transaction.now))
        stream.read()
    assert arrive(open_site).ok("GET", f"/v1/jobs/{job}")["state"] == "queued"
    with open_site.backend.database.read() as session:
        assert session.scalar(select(Key).where(own)) is None


def test_groups_give_roles_and_leaving_one_takes_only_what_it_gave(provider, new_site, arrive):
    with new_site() as site:
        founder = site.user()
        screen, atlas = (founder.start("projects", name=name)["id"] for name in ("screen", "atlas"))
    mapped = {"lab": {screen: "editor", atlas: "viewer"}, "guests": {screen: "viewer", f"project-{'0' * 24}": "owner"}}
    with new_site(oidc=provider.settings | {"groups": mapped}) as site:
        founder = User(site.address, founder.key)

        def roles(*groups):
            person = arrive(site, groups)
            return role_in(screen, person), role_in(atlas, person)

        assert roles("guests", "lab", "unmapped") == ("editor", "viewer")
        assert roles("guests") == ("viewer", None)
        assert roles() == (None, None)

        name = arrive(site).name
        in_screen, in_atlas = (f"/v1/projects/{project}/members/{name}" for project in (screen, atlas))
        founder.ok("PUT", in_screen, json={"role": "viewer"})
        assert roles("lab") == ("editor", "viewer")
        founder.ok("PUT", in_atlas, json={"role": "editor"})
        assert founder.put(in_screen, json={"role": "viewer"}).status_code == 409
        assert roles("lab") == ("editor", "editor")
        assert roles() == ("viewer", "editor")

        assert roles("lab") == ("editor", "editor")
        assert "until they leave their group" in founder.delete(in_atlas).json()["detail"]
        assert roles("lab") == ("editor", "viewer")
        assert roles() == ("viewer", None)

        older = provider.altered_token(name, groups=["lab"], iat=int(time.time()) - 600)
        assert role_in(screen, User(site.address, older)) == "viewer"
        assert roles("lab") == ("editor", "viewer")
        founder.ok("DELETE", f"/v1/projects/{atlas}")
        key = arrive(site, ["lab"]).start("keys")["key"]
    with new_site(oidc=provider.settings) as site:
        assert role_in(screen, User(site.address, key)) == "viewer"


def test_no_project_is_left_without_an_owner(provider, tmp_path, arrive):
    with running_site(tmp_path, ()) as site:
        founder = site.user()
        project = founder.start("projects", name="screen")["id"]
    with site_behind(provider, tmp_path, {"groups": {"heads": {project: "owner"}}}) as site:
        founder, head = User(site.address, founder.key, founder.name), arrive(site, ["heads"])
        assert role_in(project, head) == "owner"
        assert "only through a group" in founder.delete(f"/v1/projects/{project}/members/{founder.name}").text

        founder_id = founder.ok("GET", "/v1/me")["id"]
        with site.backend.database.write() as transaction:  # as the removal of a user does
            transaction.execute(delete(Member).where(Member.project_id == project, Member.user_id == founder_id))
        assert role_in(project, arrive(site)) == "owner"
        head.ok("PUT", f"/v1/projects/{project}/members/{founder.name}", json={"role": "owner"})
        assert role_in(project, arrive(site)) is None


def test_only_the_required_group_gets_in_and_its_claim_may_be_nested(provider, tmp_path, arrive):
    with site_behind(provider, tmp_path, {"required_group": "staff", "groups_claim": "realm.roles"}) as site:
        admin, outsider = site.user(admin=True), arrive(site, ["staff"])
        assert outsider.get("/v1/me").status_code == 403
        assert admin.get(f"/v1/users/{outsider.name}").status_code == 404
        arrive(site, realm={"roles": ["staff"]}).ok("GET", "/v1/me")
        assert arrive(site, realm={"roles": "visitors"}).get("/v1/me").status_code == 403
        assert admin.ok("GET", f"/v1/users/{outsider.name}/login")["groups"] == ["visitors"]


def test_a_server_without_a_provider_takes_no_token_and_loads_no_library_for_it(provider, tmp_path):
    with running_site(tmp_path, ()) as site:
        assert refusal(site, provider.access_token("imaging"))[0] == 401
        assert post(site, "/login/begin").status_code == 409
    check = "import sys, morphomodes_portal.service; sys.exit(bool({'authlib', 'joserfc'} & sys.modules.keys()))"
    subprocess.run([sys.executable, "-c", check], check=True)


@pytest.mark.parametrize(
    ("name", "value", "words"),
    [
        ("ISSUER", "http://login.example.org", "ISSUER is not valid: it must look like https"),
        ("CLIENT_ID", "", "also needs MORPHOMODES_OIDC__CLIENT_ID"),
        ("SCOPES", "profile", "openid"),
        ("GROUPS", '{"Lab": {"screen": "editor"}}', "not a project's id"),
        ("GROUPS", "lab=screen", "GROUPS is not valid: it must be JSON"),
    ],
)
def test_a_bad_setting_is_named(monkeypatch, name, value, words):
    mapped = {"/Lab A": {f"project-{'0' * 24}": "editor"}}
    good = {"ISSUER": "https://login.example.org/", "CLIENT_ID": "1234", "REDIRECT_URI": "http://localhost:8000/"}
    for variable, text in (good | {"GROUPS": json.dumps(mapped)}).items():
        monkeypatch.setenv(f"MORPHOMODES_OIDC__{variable}", text)
    assert Settings.load().oidc.groups == mapped
    monkeypatch.setenv(f"MORPHOMODES_OIDC__{name}", value)
    with pytest.raises(ParameterError, match=words):
        Settings.load()
