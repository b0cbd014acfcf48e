"""A facility's day, on separate processes with Postgres, Redis and SeaweedFS behind the proxy."""

import hashlib
import json
import subprocess
import zipfile
from collections import Counter
from contextlib import ExitStack, closing

from playwright.sync_api import expect

from morphomodes_platform.backend import Backend
from tests.support.browser import chromium, visit  # noqa: F401
from tests.support.compose import running_stack
from tests.support.provider import running_provider
from tests.support.receiver import receiving
from tests.support.site import COMMAND, Site, User, environment, small_embryo
from tests.support.waiting import until

WORKING = ("ingest", "coarsen", "learn", "analysis")
OURS = ("portal", *WORKING, *(f"{name}-worker" for name in WORKING))
BROKEN = "embryo-3.csv"
NAMES = [f"embryo-{seed}.csv" for seed in range(10)]


def export(name):
    whole = small_embryo(int(name[7]))
    return whole[:12] + bytes(4096) if name == BROKEN else whole  # as a disk that filled up leaves it


def test_ten_exports_land_the_server_is_killed_and_a_receiver_hears_of_each(visit, tmp_path):  # noqa: F811
    (folder := tmp_path / "microscope").mkdir()
    with ExitStack() as day:
        # The operator makes a project, and configures the three features for it.
        stack = day.enter_context(running_stack(["migrate", "proxy"]))
        provider = day.enter_context(running_provider(stack.address, {"imaging": ["lightsheet"]}))
        receiver, unlisted = day.enter_context(receiving()), day.enter_context(receiving())
        with closing(Backend(stack.settings())) as backend:
            operator = day.enter_context(Site(backend, stack.address).user(admin=True))
        stack.add("portal")
        project = until(lambda: operator.post("/v1/projects", json={"name": "Screen"}).json().get("id"), "the portal")
        stack["portal"].stop()
        variables = provider.variables | {
            "MORPHOMODES_OIDC__GROUPS": json.dumps({"lightsheet": {project: "owner"}}),
            "MORPHOMODES_IMPORTS__ROOTS": json.dumps({project: [str(folder)]}),
            "MORPHOMODES_WEBHOOKS__HOSTS": receiver.host,
            "MORPHOMODES_LEASE": "8",
        }

        def start_server():
            stack.add(*OURS, **variables)
            for name in ("", *(f"/{name}" for name in WORKING)):
                until(lambda name=name: operator.get(f"/readyz{name}").is_success, "the proxy to find the services")

        start_server()

        # A user who has no account yet logs in, and makes a key for the pipeline.
        page = visit(stack.address).page
        provider.log_in(page, "imaging")
        person = day.enter_context(User(stack.address, provider.access_token("imaging")))
        pipeline = day.enter_context(User(stack.address, person.start("keys", name="pipeline")["key"]))
        assert pipeline.ok("GET", f"/v1/projects/{project}")["role"] == "owner"
        webhook = receiver.subscribe(pipeline, project, events=["run.succeeded", "run.failed"])

        # What must be refused is.
        for token in (provider.expired_token("imaging"), provider.forged_token("imaging")):
            with User(stack.address, token) as nobody:
                assert [nobody.get(f"/v1/{path}").status_code for path in ("me", "datasets", "flows")] == [401] * 3
        (tmp_path / "private.csv").write_bytes(small_embryo())
        (folder / ".link").symlink_to(tmp_path / "private.csv")
        for address in (tmp_path / "private.csv", folder / "../private.csv", folder / ".link"):
            refusal = pipeline.post("/v1/imports", json={"address": str(address), "project": project})
            assert (refusal.status_code, refusal.json()["code"]) == (403, "outside-roots")
        assert pipeline.post(f"/v1/projects/{project}/webhooks", json={"url": unlisted.url}).is_client_error

        def start_watcher():
            flags = ["--in-place", "--project=Screen", "--settle=1", f"--state={tmp_path / 'state'}", "--tag=today"]
            flags += ["--l-max=2", "--method=isotropic", "--no-report-figures"]
            log = day.enter_context((tmp_path / "watcher.log").open("a"))
            command, env = [*COMMAND, "watch", folder, *flags], environment(**pipeline.variables)
            watcher = day.enter_context(subprocess.Popen(command, stdout=log, stderr=log, env=env))
            day.callback(watcher.kill)
            return watcher

        def land(names):
            for name in names:
                (folder / name).write_bytes(export(name))

        def listed(collection, **query):
            return pipeline.ok("GET", f"/v1/{collection}", params={"project": project, **query})["items"]

        # Seven land. With two ended and a job running, every process of the server is killed, and the watcher too.
        watcher = start_watcher()
        land(NAMES[:7])
        receiver.wait_for(2, seconds=300)
        until(lambda: any(job["task"] != "run" for job in listed("jobs", state="running")), "a job at work")
        for name in OURS:
            stack[name].stop()
        watcher.kill()
        assert len(receiver.events()) < 7
        land(NAMES[7:])
        start_server()
        start_watcher()

        events = receiver.wait_for(10, seconds=400)
        assert {event["data"]["name"]: event["type"] for event in events} == {
            name: "run.failed" if name == BROKEN else "run.succeeded" for name in NAMES
        }
        runs, datasets = {run["name"]: run for run in listed("runs")}, listed("datasets")
        assert Counter(item["name"] for item in [*listed("runs"), *datasets]) == dict.fromkeys(NAMES, 2)
        assert BROKEN in runs[BROKEN]["job"]["error"]["detail"]
        for dataset in datasets:
            [original] = (file for file in dataset["files"] if file["name"] == "original")
            assert original["address"] == str(folder / dataset["name"])
            assert original["sha256"] == hashlib.sha256(export(dataset["name"])).hexdigest()

        def delivered():
            return [each["state"] for each in pipeline.ok("GET", f"{webhook}/deliveries")["items"]] == [
                "delivered"
            ] * 10

        until(delivered, "the log to show every delivery", 120)
        assert (len(receiver.events()), unlisted.calls) == (10, [])
        with pipeline.client() as client:
            archive = client.download_archive(runs[NAMES[-1]]["id"], tmp_path / "run.zip")
        with zipfile.ZipFile(archive) as files:
            assert {"report.html", "modes.npz", "flow.npz", "ro-crate-metadata.json"} <= set(files.namelist())
        # The login has outlasted the server.
        page.goto(f"{stack.address}/#/{project}/runs/{runs[NAMES[-1]]['id']}")
        expect(page.get_by_role("heading", name=NAMES[-1])).to_be_visible(timeout=60_000)
