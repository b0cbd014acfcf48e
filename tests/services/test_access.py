"""Walks every route of the OpenAPI document, so that a new route cannot escape the rules."""

import re

import httpx
import polars as pl
import pytest

from morphomodes_cli.embedded import services
from morphomodes_platform.http.openapi import document
from morphomodes_platform.tables import new_id
from morphomodes_platform.tables.notifying import Webhook
from tests.support.site import User, small_embryo

SCHEMA = document(services())
OPERATIONS = [(method.upper(), path) for path, methods in SCHEMA["paths"].items() for method in methods]
OPEN = {("GET", "/healthz"), ("GET", "/readyz")}
OWN_ACCOUNT = {("GET", "/v1/me"), ("GET", "/v1/keys"), ("POST", "/v1/keys"), ("POST", "/v1/projects")}
OWN_ACCOUNT |= {("GET", "/v1/usage")}
"""These name nothing of another user's."""
QUESTIONS = {("POST", "/v1/modes/{id}/fields"), ("POST", "/v1/models/{id}/kernels")}
QUESTIONS |= {("POST", f"/v1/flows/{{id}}/{table}") for table in ("field", "fates", "fate-cells")}
"""These only read, and are POST because they take many points."""

every_route = pytest.mark.parametrize(("method", "path"), OPERATIONS, ids=[" ".join(each) for each in OPERATIONS])


@pytest.fixture(scope="module")
def scene(finished):
    """One of everything, owned by one user, with a viewer, a read-only key and a stranger."""
    site, owner = finished.site, finished.owner
    with site.backend.database.write() as transaction:  # this site allows no host, so nothing is ever sent
        times = dict.fromkeys(("created_at", "leased_until", "rests_until"), transaction.now)
        given = {"project_id": finished.project, "owner_id": "", "url": site.address, "events": ["*"], "secret": ""}
        transaction.add(Webhook(id=(webhook := new_id("webhook")), **given, **times))
    inspection = owner.ok("POST", "/v1/inspections", params={"source": finished.dataset})
    defects = owner.start("analyses/defects", modes=finished.modes)
    owner.finish(inspection), owner.finish(defects)
    datasets = [owner.upload(small_embryo(seed), metadata="group=control")["id"] for seed in (0, 1)]
    owner.finish(study := owner.start("studies", datasets=datasets))
    viewer = site.user()
    owner.ok("PUT", f"/v1/projects/{finished.project}/members/{viewer.name}", json={"role": "viewer"})
    read_only = owner.start("keys", read_only=True)
    ids = {
        "datasets": finished.dataset,
        "modes": finished.modes,
        "models": finished.model,
        "flows": finished.flow,
        "runs": finished.run,
        "studies": study["id"],
        "jobs": finished.job,
        "projects": finished.project,
        "inspections": inspection["id"],
        "analyses": defects["id"],
        "keys": read_only["id"],
        "webhook": webhook,
        "delivery": owner.ok("GET", f"/v1/projects/{finished.project}/webhooks/{webhook}/deliveries")["items"][0]["id"],
    }
    return Scene(ids, owner, viewer, User(site.address, read_only["key"]), site.user(), site.user(admin=True))


class Scene:
    def __init__(self, ids, owner, viewer, read_only, stranger, admin):
        self.ids, self.owner, self.viewer = ids, owner, viewer
        self.read_only, self.stranger, self.admin = read_only, stranger, admin

    def send(self, client, method, path, ids=None):
        """A valid request for the operation, aimed at the owner's things."""
        ids = ids or self.ids
        operation, collection = SCHEMA["paths"][path][method.lower()], path.split("/")[2 % len(path.split("/"))]
        files = {"datasets": "cells.npz", "modes": "modes.npz", "models": "model.npz", "runs": "report.html"}
        files |= {
            "flows": "flow.npz",
            "studies": "report.html",
            "inspections": "original",
            "analyses": "defects" if "/tables/" in path else "defects.parquet",
        }
        url = path.format(id=ids.get(collection, ids["keys"]), name=files.get(collection), user=self.owner.name, **ids)
        takes = {parameter["name"] for parameter in operation.get("parameters", ())}
        query = {name: value for name, value in {"project": ids["projects"], "wait": 0}.items() if name in takes}
        content = operation.get("requestBody", {}).get("content", {})
        if "application/json" not in content:
            return client.request(method, url, params=query, content=small_embryo() if content else None)
        return client.request(method, url, json=self.body(content["application/json"]["schema"], ids))

    def body(self, reference, ids):
        schema = SCHEMA["components"]["schemas"][reference["$ref"].rpartition("/")[2]]
        point = [[0, 0, 1]]
        values = {"dataset": ids["datasets"], "datasets": ids["datasets"], "model": ids["models"]}
        values |= {"modes": ids["modes"], "reference": ids["modes"], "name": "walker", "role": "owner", "to": "vtk"}
        values |= {"figure": "modes", "movie": "fields", "points": point[0], "targets": point[0], "sources": point[0]}
        values |= {"address": "/embryo.csv", "url": self.owner.address, "subject": "walker"}
        values |= {
            "rules": {"older_than_days": 36500},
            "source": ids["inspections"],
            "flow": ids["flows"],
            "positions": pl.read_csv(small_embryo()).row(0)[2:5],
        }
        names = [*schema.get("required", ()), *({"modes", "flow"} & schema["properties"].keys())]
        body = {
            name: [values[name]] * 2 if schema["properties"][name].get("type") == "array" else values[name]
            for name in names
        }
        # A call with no input says where it writes. One with inputs must be refused for those alone.
        has_no_input = body.keys() <= {"address"} and "project" in schema["properties"]
        return body | ({"project": ids["projects"]} if has_no_input else {})


@every_route
def test_no_route_answers_without_a_valid_key(scene, method, path):
    for headers in ({}, {"Authorization": "Bearer mm_wrong"}):
        with httpx.Client(base_url=scene.owner.address, headers=headers, trust_env=False) as nobody:
            response = scene.send(nobody, method, path)
        assert response.status_code == (200 if (method, path) in OPEN else 401)


@every_route
def test_to_a_stranger_what_exists_looks_like_what_does_not(scene, method, path):
    response = scene.send(scene.stranger, method, path)
    if (method, path) in OPEN | OWN_ACCOUNT or (method, path) == ("GET", "/v1/projects"):
        assert response.is_success
        assert not any(id_ in response.text for id_ in scene.ids.values())
    elif path.startswith("/v1/users"):
        assert response.status_code == 403
    else:
        unknown = scene.send(
            scene.stranger, method, path, {kind: id_[:-6] + "000000" for kind, id_ in scene.ids.items()}
        )
        assert response.status_code == unknown.status_code == 404
        assert len({re.sub("[0-9a-f]{24}", "", each.json()["detail"]) for each in (response, unknown)}) == 1
        assert scene.send(scene.admin, method, path).status_code == 404


@every_route
def test_a_viewer_reads_everything_and_changes_nothing(scene, method, path):
    response = scene.send(scene.viewer, method, path)
    if path.startswith("/v1/users"):
        assert response.status_code == 403
    elif path == "/v1/keys/{id}":
        assert response.status_code == 404
    elif method == "GET" or (method, path) in QUESTIONS | OWN_ACCOUNT:
        assert response.is_success, response.text
    else:
        assert response.status_code == 403, response.text


@every_route
def test_a_read_only_key_reads_everything_and_changes_nothing(scene, method, path):
    reads = (method == "GET" or (method, path) in QUESTIONS) and not path.startswith("/v1/users")
    assert scene.send(scene.read_only, method, path).status_code == (200 if reads else 403)


@pytest.mark.parametrize(
    "collection", ["datasets", "inspections", "modes", "models", "flows", "analyses", "runs", "studies", "jobs"]
)
def test_a_list_shows_a_project_to_its_members_alone(scene, collection):
    def listed(user):
        return [item["id"] for item in user.ok("GET", f"/v1/{collection}", params={"limit": 500})["items"]]

    assert scene.ids[collection] in listed(scene.viewer)
    assert listed(scene.stranger) == listed(scene.admin) == []


def test_a_stranger_cannot_slip_another_users_item_in_beside_their_own(scene, finished):
    stranger, ids = finished.site.user(), scene.ids
    dataset = stranger.upload()["id"]
    modes = stranger.start("modes", dataset=dataset, l_max=1)["id"]
    model = stranger.start("models", modes=[modes], method="isotropic")["id"]
    flow = stranger.start("flows", datasets=[dataset])["id"]
    attempts = [
        stranger.post("/v1/datasets", params={"source": ids["datasets"]}),
        stranger.post("/v1/inspections", params={"source": ids["inspections"]}),
        stranger.post("/v1/particles", json={"start": ids["datasets"]}),
        stranger.post("/v1/runs", json={"datasets": [dataset, ids["datasets"]]}),
        stranger.post("/v1/studies", json={"datasets": [dataset, ids["datasets"]], "labels": [{"group": "a"}] * 2}),
        stranger.post("/v1/alignments", json={"modes": modes, "reference": ids["modes"]}),
        stranger.post("/v1/simulations", json={"model": model, "start": ids["modes"]}),
        stranger.post("/v1/flows", json={"datasets": [dataset], "modes": [ids["modes"]]}),
        stranger.post("/v1/simulations", json={"flow": flow, "start": ids["datasets"]}),
        stranger.post("/v1/analyses/report", json={"modes": [modes], "flow": ids["flows"]}),
        stranger.post("/v1/analyses/figure", json={"figure": "modes", "modes": [modes], "flow": ids["flows"]}),
        stranger.post("/v1/scores", json={"model": model, "modes": ids["modes"]}),
        stranger.post("/v1/analyses/report", json={"modes": [modes], "model": ids["models"]}),
        stranger.post("/v1/analyses/report", json={"modes": [modes], "datasets": [ids["datasets"]]}),
        stranger.post("/v1/analyses/figure", json={"figure": "modes", "modes": [modes], "model": ids["models"]}),
    ]
    assert [response.status_code for response in attempts] == [404] * len(attempts)
