"""What a supervisor and a monitor ask of every API process. No key is needed, and no user's data is told."""

from typing import Literal

from fastapi import APIRouter, Request, Response
from prometheus_client import CONTENT_TYPE_LATEST, generate_latest
from pydantic import BaseModel

from morphomodes.core.version import __version__
from morphomodes_platform.backend import Backend
from morphomodes_platform.errors import Unavailable

router = APIRouter(tags=["health"])


class Health(BaseModel):
    status: Literal["ok"] = "ok"
    version: str = __version__


@router.get("/healthz")
async def check_health() -> Health:
    """The process is alive."""
    return Health()


@router.get("/readyz")
def check_readiness(request: Request) -> Health:
    """The database, the object store and the queue answer, and the disk has room. A 503 names what is down."""
    backend: Backend = request.app.state.backend
    checks = {"database": backend.database.check, "storage": backend.store.check, "queue": backend.queue.check}
    down = {}
    for part, check in (checks | {"disk": backend.require_room}).items():
        try:
            check()
        except Unavailable as error:
            down[part] = str(error)
    if down:
        raise Unavailable(f"Down: {', '.join(down)}. {' '.join(down.values())}")
    return Health()


@router.get("/metrics", include_in_schema=False)
def metrics(request: Request) -> Response:
    return Response(generate_latest(request.app.state.metrics.registry), media_type=CONTENT_TYPE_LATEST)
