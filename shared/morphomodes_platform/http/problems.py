"""Every error leaves as the problem details of RFC 9457."""

import logging
from collections.abc import Mapping
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.exceptions import HTTPException

from morphomodes.client.responses import Problem
from morphomodes.core.errors import MorphomodesError
from morphomodes.parameters.run import DatasetParameters
from morphomodes_platform import logs
from morphomodes_platform.errors import Invalid, Refusal, TooLarge, Unavailable, UploadStalled

MEDIA_TYPE = "application/problem+json"

_log = logging.getLogger(__name__)


def problem(status: int, code: str, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    answer = Problem(
        type=f"urn:morphomodes:{code}",
        title=HTTPStatus(status).phrase,
        status=status,
        detail=detail.encode(errors="replace").decode(),
        code=code,
        request_id=logs.request_id.get(),
    )
    return Response(answer.model_dump_json(), status, headers, MEDIA_TYPE)


def install(app: FastAPI) -> None:
    app.exception_handler(MorphomodesError)(_refused)
    app.exception_handler(RequestValidationError)(_invalid)
    app.exception_handler(HTTPException)(_not_routed)


async def _refused(request: Request, error: MorphomodesError) -> Response:
    return refused(error)


def refused(error: MorphomodesError) -> Response:
    if not isinstance(error, Refusal):
        return problem(Invalid.status, error.code, str(error))
    if isinstance(error, Unavailable):
        _log.warning("%s (%s)", error, error.__cause__)
    headers = {"Retry-After": str(error.retry_after)} if error.retry_after else {}
    if error.status == HTTPStatus.UNAUTHORIZED:
        headers["WWW-Authenticate"] = "Bearer"
    return problem(error.status, error.code, str(error), headers)


async def _invalid(request: Request, error: RequestValidationError) -> Response:
    return problem(Invalid.status, Invalid.code, " ".join(_explain(each) for each in error.errors()[:10]))


def _explain(error: Mapping[str, Any]) -> str:
    name = ".".join(str(part)[:60] for part in error["loc"][1:])
    message = str(error["msg"]).removeprefix("Value error, ").rstrip(".")
    if error["type"] == "json_invalid" or (not name and error["type"] in ("model_attributes_type", "missing")):
        return "The body must be a JSON object, sent with the header Content-Type: application/json."
    if error["type"] == "extra_forbidden" and error["loc"][0] == "body" and name in DatasetParameters.model_fields:
        return f"`{name}` is a parameter of the dataset. Give it with the upload, or read that again with `source`."
    if error["type"] == "extra_forbidden":
        return f"There is no parameter {name!r} here. /docs lists those that there are."
    return f"`{name}`: {message}." if name else f"{message}."


async def _not_routed(request: Request, error: HTTPException) -> Response:
    details = {
        404: "There is nothing at this path. /docs lists the routes.",
        405: f"This path does not take {request.method}. /docs lists the routes.",
    }
    codes = {refusal.status: refusal.code for refusal in (UploadStalled, TooLarge, Invalid)}
    code = codes.get(error.status_code) or HTTPStatus(error.status_code).phrase.lower().replace(" ", "-")
    return problem(error.status_code, code, details.get(error.status_code, str(error.detail)), error.headers)
