"""The API keeps to its own OpenAPI document."""

import json
import subprocess
import sys
from contextlib import closing
from http.client import HTTPConnection
from pathlib import Path

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from morphomodes_cli.embedded import services
from morphomodes_platform.http.openapi import document
from tests.support.site import QUICK, environment, running_site

CHECKS = "not_a_server_error,status_code_conformance,content_type_conformance,response_schema_conformance"


def test_schemathesis_finds_no_500_and_no_response_outside_the_schema(servers, tmp_path):
    settings = servers.settings() | {"rate_limit": "1000000/minute"}
    with running_site(tmp_path, **settings) as site:
        user = site.user(admin=True)
        run = user.start("runs", datasets=[user.upload()["id"]], **QUICK)
        user.finish(run)
        parts = {link["role"]: link["id"] for link in user.ok("GET", f"/v1/runs/{run['id']}")["inputs"]}
        defects = user.start("analyses/defects", modes=parts["modes"])
        project = user.finish(defects)["project"]
    ids = {"datasets": parts["dataset"], "modes": parts["modes"], "models": parts["model"], "runs": run["id"]}
    ids |= {"flows": parts["flow"], "analyses": defects["id"], "jobs": run["job"]["id"]}
    # Real ids take the fuzzer past the 404s. With no workers, whatever it submits costs nothing.
    aimed = "".join(
        f'[[operations]]\ninclude-path-regex = "^/v1/{collection}/.id."\nexclude-method = "DELETE"\n'
        f'parameters = {{ "path.id" = "{id_}" }}\n'
        for collection, id_ in ids.items()
    )
    own = f'"path.id" = "{project}", "query.wait" = 0'  # or a stream would never end
    aimed += (
        f'[[operations]]\ninclude-path-regex = "^/v1/projects/.id./(events|usage|webhooks)"\nparameters = {{ {own} }}\n'
    )
    (tmp_path / "schemathesis.toml").write_text(aimed)
    with running_site(tmp_path, (), **settings) as site:
        command = [Path(sys.executable).with_name("schemathesis"), "run", f"{site.address}/openapi.json"]
        command += ["--header", f"Authorization: Bearer {user.key}", "--checks", CHECKS, "--seed", "1"]
        command += ["--phases", "examples,fuzzing", "--max-examples", "12", "--generation-database", "none"]
        command += ["--suppress-health-check", "all", "--request-timeout", "60"]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, env=environment(NO_PROXY="*"))
        assert done.returncode == 0, done.stdout.partition("= WARNINGS =")[0][-6000:]
        assert f"Tested: {sum(map(len, document(services())['paths'].values()))}" in done.stdout


@pytest.mark.parametrize(
    ("route", "body", "named"),
    [
        ("modes", '{"dataset": "d", "k": NaN}', "k"),
        ("modes", '{"dataset": "d", "k": 1e999}', "k"),
        ("modes", '{"dataset": "d", "l_max": 10000}', "l_max"),
        ("modes", '{"dataset": "d", "lmax": 4}', "lmax"),
        ("modes", '{"dataset": "\\ud800"}', "dataset"),
        ("modes", '{"dataset": "d", "tags": ["\\u0000"]}', "tags"),
        ("models", '{"modes": []}', "modes"),
        ("models", '{"modes": ["m"], "method": "magic"}', "robust"),
        ("flows", '{"datasets": ["d"], "modes": ["m", "n"]}', "differ in length"),
        ("simulations", "{}", "either `model` or `flow`"),
        ("simulations", '{"model": "m", "flow": "f"}', "either `model` or `flow`"),
        ("simulations", '{"model": "m", "start": "dataset-1"}', "a matrix starts from modes"),
        ("runs", '{"datasets": ["d"], "l_max": 16}', "learn_l_max"),
        ("runs", '{"datasets": ["d"], "preset": ["paper"]}', "preset"),
        ("runs", '{"datasets": ["d"], "frame_interval": 2}', "with the upload"),
        ("studies", '{"datasets": ["d", "e"], "labels": [{"group": "a"}]}', "differ in length"),
        ("runs", "{not json", "JSON"),
        ("runs", "[" * 100_000, ""),
        ("datasets?frame_interval=nan", "x", "frame_interval"),
        ("datasets?scale=1,1", "x", "three numbers"),
    ],
    ids=lambda value: value[:40],
)
def test_a_bad_parameter_gets_a_problem_document_that_names_it(site, route, body, named):
    response = site.user().post(f"/v1/{route}", content=body, headers={"Content-Type": "application/json"})
    assert response.status_code == response.json()["status"] == (422 if named else 400)
    assert response.headers["Content-Type"] == "application/problem+json"
    assert named in response.json()["detail"]


def test_every_other_error_is_a_problem_document_too(user):
    answers = [
        user.get("/v1/nothing"),
        user.get("/v1/datasets/%00"),
        user.put("/v1/modes"),
        user.post("/v1/modes", json={"dataset": "x" * 2_000_000}),
        user.post("/v1/modes", data={"dataset": "a form"}, headers={"X-Request-ID": "mine-1"}),
    ]
    assert [answer.json()["status"] for answer in answers] == [404, 404, 405, 413, 422]
    assert answers[-1].json()["request_id"] == answers[-1].headers["X-Request-ID"] == "mine-1"
    assert "Content-Type: application/json" in answers[-1].json()["detail"]


def test_an_address_too_long_to_parse_gets_a_problem_document_too(site):
    with closing(HTTPConnection(site.address.removeprefix("http://"))) as connection:
        connection.request("POST", "/v1/datasets?" + "drop_tracks=123456&" * 4000)
        answer = connection.getresponse()
        assert (answer.status, answer.headers["Content-Type"]) == (400, "application/problem+json")
        assert "takes ranges" in json.load(answer)["detail"]


def test_every_operation_and_parameter_is_described():
    schema = document(services())
    operations = [operation for methods in schema["paths"].values() for operation in methods.values()]
    assert len({operation["operationId"] for operation in operations}) == len(operations)
    assert [operation["operationId"] for operation in operations if not operation.get("description")] == []
    queries = [each for operation in operations for each in operation.get("parameters", ()) if each["in"] != "path"]
    assert [each["name"] for each in queries if not each.get("description")] == []


def test_a_request_has_a_minimal_example():
    body = document(services())["paths"]["/v1/runs"]["post"]["requestBody"]["content"]["application/json"]
    assert body["example"] == {"datasets": ["dataset-…"]}


def test_every_call_that_makes_something_takes_an_idempotency_key():
    operations = [operation for methods in document(services())["paths"].values() for operation in methods.values()]
    creating = [operation for operation in operations if {"201", "202"} & operation["responses"].keys()]
    assert len(creating) > 20
    for operation in creating:
        assert "Idempotency-Key" in [parameter["name"] for parameter in operation["parameters"]]


def test_metrics_count_requests_by_route_and_jobs_by_state(new_site):
    with new_site() as site:
        user = site.user()
        user.job(user.upload())
        families = text_string_to_metric_families(httpx.get(f"{site.address}/metrics", trust_env=False).text)
    samples = {(each.name, *each.labels.values()): each.value for family in families for each in family.samples}
    assert samples["morphomodes_requests_total", "GET", "/v1/jobs/{id}", "200"] == 1
    assert samples["morphomodes_jobs", "ingest", "queued"] == 1
