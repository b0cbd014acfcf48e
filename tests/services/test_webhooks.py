"""Webhooks, against receivers of the tests' own on loopback."""

import re
import ssl
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from datetime import datetime, timedelta

import pytest
from sqlalchemy import func, select
from standardwebhooks import Webhook, WebhookVerificationError

from morphomodes.core.errors import ParameterError
from morphomodes_platform import backups
from morphomodes_platform.backend import Backend
from morphomodes_platform.jobs import lifecycle
from morphomodes_platform.notifying.addresses import Address
from morphomodes_platform.notifying.delivery import deliver
from morphomodes_platform.notifying.events import forget_old
from morphomodes_platform.notifying.sending import send
from morphomodes_platform.notifying.settings import WebhookSettings
from morphomodes_platform.settings import Settings
from morphomodes_platform.tables import Job
from morphomodes_platform.tables import notifying as tables
from tests.support.receiver import cancelled, receiving
from tests.support.servers import Server, as_settings, program
from tests.support.site import COMMAND, User, environment, running_site
from tests.support.waiting import until

SECRET = "whsec_" + "A" * 32


@pytest.fixture
def receiver():
    with receiving() as made:
        yield made


@pytest.fixture
def allowing(tmp_path):
    """Starts an embedded platform without workers, whose webhooks may go to these receivers."""

    def start(*receivers, data="data", **settings):
        return running_site(tmp_path / data, (), webhooks={"hosts": [each.host for each in receivers], **settings})

    return start


def log_of(user, hook, **query):
    return user.ok("GET", f"{hook}/deliveries", params=query)["items"]


def hurry(site, condition):
    """Wait for it, with rounds more often than the server's own."""
    return until(lambda: deliver(site.backend) or condition(), "the deliveries")


def settled(site, user, hook):
    hurry(site, lambda: not log_of(user, hook, state="pending"))
    return log_of(user, hook)


def statuses(delivery):
    return [attempt["status"] for attempt in delivery["attempts"]]


def why_disabled(user, hook):
    return user.ok("GET", hook.rpartition("/")[0])["items"][0]["disabled"]


def sent_to(receiver, **settings):
    return send(receiver.url, SECRET, "event-1", "{}", WebhookSettings(hosts=[receiver.host], **settings))


def test_each_webhook_gets_the_events_that_it_asked_for_signed_with_its_own_secret(new_site, receiver):
    with receiving() as choosy, new_site(webhooks={"hosts": [receiver.host, choosy.host]}) as site:
        user, other = site.user(), site.user()
        cancelled(user)
        hook, filtered = receiver.subscribe(user), choosy.subscribe(user, events=["run.*", "*.succeeded"])
        cancelled(other)
        dataset = cancelled(user, name="Zoë's embryo")
        run = user.start("runs", datasets=[dataset], tags=["monday"])
        [event] = choosy.wait_for(1)
        assert (event["type"], event["data"]["id"], event["data"]["tags"]) == ("run.failed", run["id"], ["monday"])
        log = settled(site, user, hook)
        told = receiver.events()
        assert (told[0]["type"], told[0]["data"]["name"], told[-1]) == ("dataset.cancelled", "Zoë's embryo", event)
        assert [each["event"] for each in log] == told[::-1]
        assert [call.headers["webhook-id"] for call in receiver.calls] == [each["id"] for each in told]
        assert [(each["state"], statuses(each)) for each in settled(site, user, filtered)] == [("delivered", [204])]
        page = user.ok("GET", f"{hook}/deliveries", params={"limit": 2})
        assert page["items"] + log_of(user, hook, cursor=page["next"]) == log
    with pytest.raises(WebhookVerificationError):
        Webhook(receiver.secret).verify(choosy.calls[0].body, choosy.calls[0].headers)


def test_retries_back_off_under_one_id_until_none_is_left_and_can_be_begun_again(allowing, receiver):
    receiver.answer = lambda call: [b"HTTP/1.0 500 confidential\r\n\r\nconfidential"]
    with allowing(receiver, retries=[0.2, 1.1]) as site:
        user = site.user()
        hook = receiver.subscribe(user)
        cancelled(user)
        [failed] = settled(site, user, hook)
        assert (failed["state"], statuses(failed), failed["next_attempt_at"]) == ("failed", [500] * 3, None)
        assert "confidential" not in str(failed)
        times = [datetime.fromisoformat(attempt["time"]) for attempt in failed["attempts"]]
        assert times[1] - times[0] >= timedelta(seconds=0.2)
        assert times[2] - times[1] >= timedelta(seconds=1.1)
        first, _, last = receiver.calls
        assert (first.body, first.headers["webhook-id"]) == (last.body, last.headers["webhook-id"])
        assert int(first.headers["webhook-timestamp"]) < int(last.headers["webhook-timestamp"])

        receiver.answer = lambda call: 200
        user.ok("POST", f"{hook}/resume")
        assert statuses(settled(site, user, hook)[0]) == [500, 500, 500, 200]
        assert user.ok("POST", f"{hook}/deliveries/{failed['id']}/retry")["state"] == "pending"
        assert statuses(settled(site, user, hook)[0]) == [500, 500, 500, 200, 200]
        assert len(receiver.events()) == 1


def test_retry_after_rests_the_whole_webhook_and_410_disables_it_with_nothing_lost(allowing, receiver):
    receiver.answer = lambda call: (429, {"Retry-After": "3600"})
    with receiving() as witness, allowing(receiver, witness, retries=[0]) as site:
        user = site.user()
        seen, hook = witness.subscribe(user), receiver.subscribe(user)
        made = [cancelled(user)]
        hurry(site, lambda: statuses(log_of(user, hook)[0]) == [429])
        made.append(cancelled(user))
        settled(site, user, seen)
        newer, older = log_of(user, hook)
        asked = datetime.fromisoformat(older["attempts"][0]["time"])
        assert datetime.fromisoformat(newer["next_attempt_at"]) >= asked + timedelta(hours=1)
        assert len(receiver.calls) == 1

        receiver.answer = lambda call: 410
        user.ok("POST", f"{hook}/resume")
        assert "410" in hurry(site, lambda: why_disabled(user, hook))
        made.append(cancelled(user))
        settled(site, user, seen)
        assert len(receiver.calls) == 2
        assert user.post(f"{hook}/deliveries/{older['id']}/retry").status_code == 409

        receiver.answer = lambda call: 204
        assert user.ok("POST", f"{hook}/resume")["disabled"] is None
        assert {each["state"] for each in settled(site, user, hook)} == {"delivered"}
        assert [call.event["data"]["id"] for call in receiver.calls[2:]] == made


def test_a_receiver_that_hangs_holds_up_neither_another_nor_the_writers(allowing, receiver):
    with (
        receiving(lambda call: stuck.closing.wait() and 204) as stuck,
        allowing(stuck, receiver, timeout=300) as site,
    ):
        user = site.user()
        for _ in range(10):
            stuck.subscribe(user)
        cancelled(user)
        hurry(site, lambda: len(stuck.calls) == 10)
        hook = receiver.subscribe(user)
        cancelled(user), cancelled(user)
        assert [each["state"] for each in settled(site, user, hook)] == ["delivered"] * 2
        assert len(stuck.calls) == 10


def test_several_processes_never_send_the_same_attempt(new_site, receiver):
    with new_site(webhooks={"hosts": [receiver.host], "timeout": 60}) as site, ExitStack() as stack:
        user, done = site.user(), threading.Event()
        hook = receiver.subscribe(user)

        def rounds():
            with closing(Backend(site.backend.settings)) as backend:
                while not done.wait(0.02):
                    deliver(backend)

        pool = stack.enter_context(ThreadPoolExecutor())
        stack.callback(done.set)
        others = [pool.submit(rounds) for _ in range(3)]
        made = [cancelled(user) for _ in range(15)]
        assert [statuses(each) for each in settled(site, user, hook)] == [[204]] * 15
        assert [call.event["data"]["id"] for call in receiver.calls] == made
        assert not any(other.done() for other in others)


def test_an_event_whose_sender_is_killed_in_mid_delivery_is_sent_again(servers, receiver, tmp_path):
    variables = servers.environment()
    settings = as_settings(variables)
    with running_site(tmp_path, (), **settings, webhooks={"hosts": [receiver.host]}) as site:
        user = site.user()
        hook, upload = receiver.subscribe(user), user.upload(b"x")
    with closing(Backend(Settings(**settings))) as backend, backend.transaction() as transaction:
        lifecycle.cancel(transaction, transaction.get(Job, upload["job"]["id"]))

    variables |= {"MORPHOMODES_WEBHOOKS__HOSTS": receiver.host, "MORPHOMODES_WEBHOOKS__TIMEOUT": "5"}
    portal = Server([*COMMAND, "api", "portal", "--port", "0"], None, tmp_path / "log", env=environment(**variables))
    receiver.answer = lambda call: portal.stop() or 204
    try:
        portal.launch()
        until(lambda: not portal.running, "the portal to be killed", seconds=300)
    finally:
        portal.stop()
    assert len(receiver.calls) == 1, portal.log.read_text()

    receiver.answer = lambda call: 204
    with running_site(tmp_path, (), **settings, webhooks={"hosts": [receiver.host], "retries": []}) as site:
        [delivery] = settled(site, User(site.address, user.key), hook)
    assert (delivery["state"], statuses(delivery)) == ("delivered", [None, 204])
    assert "the server stopped" in delivery["attempts"][0]["error"]
    assert (len(receiver.calls), receiver.events()) == (2, [delivery["event"]])


def test_a_restored_backup_sends_what_was_pending_once_its_operator_lists_the_host(allowing, receiver, tmp_path):
    receiver.answer = lambda call: 500
    with allowing(receiver, retries=[0.5] * 1000) as site:
        user = site.user()
        hook = receiver.subscribe(user)
        cancelled(user)
        hurry(site, lambda: receiver.calls)
    until(lambda: not any("_serve" in each.name for each in threading.enumerate()), "the last attempt to end")
    with closing(Backend(Settings.load(tmp_path / "data"))) as backend:
        backups.back_up(backend, tmp_path / "backup")
    with closing(Backend(Settings.load(tmp_path / "copy"))) as backend:
        backups.restore(backend, tmp_path / "backup")
    receiver.answer, tried = lambda call: 204, len(receiver.calls)

    with receiving() as another, allowing(another, data="copy", retries=[0.5] * 1000) as site:
        user = User(site.address, user.key)
        refused = f"add {receiver.host} to MORPHOMODES_WEBHOOKS__HOSTS"
        hurry(site, lambda: refused in log_of(user, hook)[0]["attempts"][-1]["error"])
        assert (len(receiver.calls), user.post(f"{hook}/resume").status_code) == (tried, 403)
    with allowing(receiver, data="copy") as site:
        assert settled(site, User(site.address, user.key), hook)[0]["state"] == "delivered"
    assert (len(receiver.calls), len(receiver.events())) == (tried + 1, 1)


def test_owners_alone_manage_webhooks_and_one_stops_when_its_maker_leaves(allowing, receiver):
    with allowing(receiver) as site:
        owner, maker, editor = site.user(), site.user(), site.user()
        project = owner.start("projects", name="shared")["id"]
        for user, role in ((maker, "owner"), (editor, "editor")):
            owner.ok("PUT", f"/v1/projects/{project}/members/{user.name}", json={"role": role})
        hook = receiver.subscribe(maker, project)
        hooks, _, hook_id = hook.rpartition("/")
        refused = [editor.post(hooks, json={"url": receiver.url}), editor.post(f"{hook}/resume"), editor.delete(hook)]
        assert [each.status_code for each in refused] == [403] * 3
        own = editor.ok("GET", "/v1/me")["default_project"]
        assert editor.delete(f"/v1/projects/{own}/webhooks/{hook_id}").status_code == 404
        reading = User(site.address, owner.start("keys", read_only=True)["key"])
        listed = [user.ok("GET", hooks)["items"][0] for user in (owner, editor, reading)]
        assert [each["url"] for each in listed] == [receiver.url, *[f"http://{receiver.host}"] * 2]
        assert {each["secret"] for each in listed} == {None}

        owner.ok("DELETE", f"/v1/projects/{project}/members/{maker.name}")
        cancelled(editor, project=project)
        assert "has left" in hurry(site, lambda: why_disabled(owner, hook))
        assert receiver.calls == []
        owner.ok("POST", f"{hook}/resume")
        assert settled(site, editor, hook)[0]["state"] == "delivered"


def test_a_repeated_request_makes_one_webhook_and_shows_its_secret_once(allowing, receiver, monkeypatch):
    monkeypatch.setattr("morphomodes_portal.webhooks._MOST", 1)
    with allowing(receiver) as site:
        user = site.user()
        hooks, body = f"/v1/projects/{user.ok('GET', '/v1/me')['default_project']}/webhooks", {"url": receiver.url}
        first, second = (user.ok("POST", hooks, json=body, headers={"Idempotency-Key": "once"}) for _ in range(2))
        assert re.fullmatch(r"whsec_[A-Za-z0-9+/]{43}=", first["secret"])
        assert second == first | {"secret": None}
        assert user.post(hooks, json=body).status_code == 409


def test_nothing_is_left_of_a_deleted_webhook_an_old_event_or_a_deleted_project(new_site, receiver):
    def counts():
        with site.backend.database.read() as session:
            return [session.scalar(select(func.count(t.id))) for t in (tables.Webhook, tables.Event, tables.Delivery)]

    with new_site(webhooks={"hosts": [receiver.host]}) as site:
        user = site.user()
        project = user.start("projects", name="brief")["id"]
        hook, _ = (receiver.subscribe(user, project) for _ in range(2))
        cancelled(user, project=project)
        assert counts() == [2, 1, 2]
        user.ok("DELETE", hook)
        assert counts() == [1, 1, 1]
        forget_old(site.backend.database, days=-1)
        assert counts() == [1, 0, 0]
        cancelled(user, project=project)
        user.ok("DELETE", f"/v1/projects/{project}?cascade=true")
        assert counts() == [0, 0, 0]


def test_a_webhook_is_refused_by_cause_unless_its_address_is_plain_and_listed(allowing, receiver, site):
    def refusal(user, **body):
        answer = user.post(f"/v1/projects/{user.ok('GET', '/v1/me')['default_project']}/webhooks", json=body)
        return f"{answer.status_code} {answer.json().get('detail')}"

    assert refusal(site.user(), url=receiver.url).startswith("403 This server sends no webhooks. Ask its operator")
    with receiving() as unlisted, allowing(receiver) as configured:
        user, listed, other = configured.user(), receiver.host, unlisted.host
        for url in (unlisted.url, f"http://{other}/{listed}", f"http://{other}#@{listed}", f"http://{other}?@{listed}"):
            assert re.match(f"403 .* add {other} to MORPHOMODES_WEBHOOKS__HOSTS", refusal(user, url=url))
        malformed = [f"http://{listed}@{other}", f"http://{other}\\@{listed}", f"http://me:word@{listed}", listed, ""]
        malformed += [f"{receiver.url}\0"]
        for url in [*malformed, f"ftp://{listed}", f"{receiver.url}\r\nX: y", f"http://{listed}0000", "http://"]:
            assert re.match("422 .*must look like https://host", refusal(user, url=url))
        assert re.match("422 .*succeeded, failed", refusal(user, url=receiver.url, events=["run.finished"]))
        assert refusal(user, url=receiver.url, events=[]).startswith("422")


@pytest.mark.parametrize(
    ("entry", "allowed", "refused"),
    [
        (
            "Lab.test",
            "https://LAB.test/a http://lab.test:80",
            "http://lab.test:443 http://a.lab.test http://lab.test.x",
        ),
        ("lab.test:8443", "https://lab.test:8443 http://lab.test:08443", "https://lab.test http://lab.test:844"),
        ("lab.test:*", "https://lab.test http://lab.test:9", "http://mylab.test:9"),
        ("https://lab.test/", "https://lab.test:443/?a=b", "http://lab.test http://lab.test:443"),
        ("*.lab.test", "https://a.lab.test https://a.b.lab.test", "https://lab.test https://mylab.test"),
        ("[2001:DB8::1]:9000", "http://[2001:db8::1]:9000", "http://[2001:db8::1] http://[2001:db8::2]:9000"),
    ],
)
def test_an_entry_of_the_list_covers_what_it_says_and_no_more(entry, allowed, refused):
    urls = f"{allowed} {refused}".split()
    assert [url for url in urls if Address.parse(url).is_among([entry])] == allowed.split()


def test_the_settings_are_lists_with_commas(monkeypatch):
    monkeypatch.setenv("MORPHOMODES_WEBHOOKS__HOSTS", "a.test, [2001:db8::1]:9000,")
    monkeypatch.setenv("MORPHOMODES_WEBHOOKS__RETRIES", "5")
    assert Settings.load().webhooks == WebhookSettings(hosts=("a.test", "[2001:db8::1]:9000"), retries=(5,))


@pytest.mark.parametrize(
    "setting",
    ["HOSTS=*", "HOSTS=*.0.1", "HOSTS=a.test/hook", "HOSTS=a.test:70000", "RETRIES=5,-1", "RETRIES=nan", "KEEP_DAYS=1"],
)
def test_a_wrong_setting_is_refused_by_name(monkeypatch, setting):
    name, _, value = setting.partition("=")
    monkeypatch.setenv("MORPHOMODES_WEBHOOKS__HOSTS", "a.test")
    monkeypatch.setenv(f"MORPHOMODES_WEBHOOKS__{name}", value)
    with pytest.raises(ParameterError, match=f"MORPHOMODES_WEBHOOKS.*{name}"):
        Settings.load()


@pytest.mark.parametrize("status", [302, 307])
def test_neither_a_redirect_nor_a_proxy_in_the_environment_is_followed(receiver, monkeypatch, status):
    for name in ("http_proxy", "HTTP_PROXY", "all_proxy"):
        monkeypatch.setenv(name, f"http://{receiver.host}")
    for name in ("no_proxy", "NO_PROXY"):
        monkeypatch.delenv(name, raising=False)
    with receiving(lambda call: (status, {"Location": receiver.url})) as moved:
        outcome = sent_to(moved)
    assert (outcome.status, len(moved.calls), receiver.calls) == (status, 1, [])
    assert "Redirects are not followed" in outcome.error


@pytest.mark.parametrize(
    ("header", "seconds"), [("120", 120), ("Fri, 01 Jan 2100 00:00:00 GMT", 21_600), ("soon", 0), ("-1", 0)]
)
def test_retry_after_is_seconds_or_a_date_and_six_hours_at_most(receiver, header, seconds):
    receiver.answer = lambda call: (503, {"Retry-After": header})
    assert sent_to(receiver).retry_after == seconds


def dribbling(receiver, start):
    yield start
    while not receiver.closing.wait(0.05):
        yield b"a"


def test_an_answer_that_is_missing_garbled_or_endless_ends_the_attempt(receiver):
    receiver.answer = lambda call: dribbling(receiver, b"HTTP/1.0 200 OK\r\nX-Slow: ")
    assert "no answer within 0.5 s" in sent_to(receiver, timeout=0.5).error
    receiver.answer = lambda call: dribbling(receiver, b"HTTP/1.0 200 OK\r\n\r\n")
    assert sent_to(receiver).error is None
    receiver.answer = lambda call: [b"confidential\r\n"]
    assert sent_to(receiver).error == "The receiver closed the connection, or did not answer in HTTP. Look at its log."
    receiver.shutdown(), receiver.server_close()
    assert "No connection" in sent_to(receiver).error


def test_https_needs_a_certificate_from_an_authority_that_the_operator_trusts(tmp_path, monkeypatch):
    certificate, key = tmp_path / "certificate.pem", tmp_path / "key.pem"
    request = ["req", "-x509", "-newkey", "rsa:2048", "-nodes", "-subj", "/CN=receiver"]
    request += ["-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run([program("openssl"), *request, "-out", certificate, "-keyout", key], check=True, capture_output=True)
    tls = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    tls.load_cert_chain(certificate, key)
    with receiving(tls=tls) as secure:
        assert ("not trusted" in sent_to(secure).error, secure.calls) == (True, [])
        monkeypatch.setenv("SSL_CERT_FILE", str(certificate))
        assert sent_to(secure).status == 204
        secure.answer = lambda call: dribbling(secure, b"HTTP/1.0 200 OK\r\nX-Slow: ")
        assert "no answer within" in sent_to(secure, timeout=0.5).error
