"""The OpenAPI document, for any set of services."""

from collections.abc import Sequence
from typing import Any

from fastapi import FastAPI

from morphomodes.client.responses import Problem
from morphomodes.core.version import __version__
from morphomodes_platform.http import health, problems
from morphomodes_platform.service import Service

_INTRODUCTION = """
From single-cell tracks on an embryo to harmonic modes, a model of their dynamics, and a report.

1. Upload a tracker's export: `POST /v1/datasets?filename=embryo.csv`, with the file as the body.
2. Start a run: `POST /v1/runs` with `{"datasets": [ID]}`. There is no need to wait for the dataset first.
3. Wait for its job: `GET /v1/jobs/ID?wait=60`.
4. Download `GET /v1/runs/ID/files/report.html`, or everything from `GET /v1/runs/ID/archive`.

Send `Authorization: Bearer KEY` with each call. Lengths and times are in the dataset's units, and angles in degrees.
Errors are RFC 9457 problem details. Whatever you may not see answers 404.
"""
_TAGS = {
    "datasets": "A tracker's file, read and projected onto the embryo's surface.",
    "inspections": "A quick look at a file: what was understood, and whether the method suits it.",
    "modes": "Harmonic modes of density and flux over time, measured or simulated.",
    "models": "Matrices learned from modes, and what can be done with them.",
    "flows": "Where cells go: drift and dispersal, learned from their tracks.",
    "queries": "Light analyses, answered at once, as JSON, CSV or Parquet with units.",
    "analyses": "Heavy analyses, figures, movies and reports. Each is a job, and its result is kept.",
    "runs": "The whole chain from datasets to a report.",
    "studies": "Whether groups of embryos differ, by how much, where and when.",
    "jobs": "The work behind every item.",
    "projects": "Places for data, shared with viewers, editors and owners.",
    "account": "You and your keys.",
    "users": "For administrators.",
    "health": "For supervisors. No key is needed.",
}
_PROBLEMS = {
    "400": "The request cannot be parsed.",
    "401": "The key or token is missing, unknown, expired or revoked.",
    "403": "Your role, your key or your storage quota does not allow this.",
    "404": "It does not exist, or you may not see it.",
    "409": "Its present state does not allow this.",
    "413": "The body is too large.",
    "422": "A parameter is unknown, out of range, or does not fit the data.",
    "429": "Too many requests or queued jobs. `Retry-After` gives the seconds to wait.",
    "503": "The database, the object store, the queue or the login provider is down. Try again.",
}


def document(services: Sequence[Service]) -> dict[str, Any]:
    app = FastAPI(
        title="morphomodes",
        version=__version__,
        description=_INTRODUCTION,
        openapi_tags=[{"name": name, "description": description} for name, description in _TAGS.items()],
        generate_unique_id_function=lambda route: route.name,
        separate_input_output_schemas=False,
    )
    for router in [*(router for service in services for router in service.routers), health.router]:
        app.include_router(router)
    schema = app.openapi()
    schemas = schema["components"]["schemas"]
    for unused in ("HTTPValidationError", "ValidationError"):
        schemas.pop(unused, None)
    schemas["Problem"] = Problem.model_json_schema()
    content = {problems.MEDIA_TYPE: {"schema": {"$ref": "#/components/schemas/Problem"}}}
    for path, operations in schema["paths"].items():
        for operation in operations.values():
            if body := operation.get("requestBody", {}).get("content", {}).get("application/json"):
                body["example"] = _example(body["schema"], schemas)
            for status in _PROBLEMS if path.startswith("/v1/") else ["503"]:
                operation["responses"][status] = {"description": _PROBLEMS[status], "content": content}
    return schema


def _example(schema: dict[str, Any], schemas: dict[str, Any]) -> Any:
    """The least that a request needs. The docs page would otherwise offer every field, filled with nonsense."""
    if given := schema.get("examples") or schema.get("enum"):
        return given[0]
    if "$ref" in schema:
        return _example(schemas[schema["$ref"].rpartition("/")[2]], schemas)
    if "anyOf" in schema:
        return _example(schema["anyOf"][0], schemas)
    if schema["type"] == "array":
        return [_example(schema["items"], schemas)] * schema.get("minItems", 1)
    if schema["type"] == "object":
        return {name: _example(schema["properties"][name], schemas) for name in schema.get("required", ())}
    return 1
