"""A FastAPI app for one service, or for several in one process."""

from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import ExitStack, asynccontextmanager
from functools import cache, partial

from fastapi import FastAPI
from fastapi_offline import FastAPIOffline

from morphomodes_platform.backend import Backend
from morphomodes_platform.http import health, openapi, problems
from morphomodes_platform.http.metrics import JobMetrics, Metrics
from morphomodes_platform.http.middleware import Envelope
from morphomodes_platform.http.rate_limit import RateLimit
from morphomodes_platform.jobs import sweeper
from morphomodes_platform.service import Service


def create_app(
    backend: Backend, services: Sequence[Service], documented: Callable[[], Sequence[Service]] | None = None
) -> FastAPI:
    """`documented` gives the services that /docs describes, where a proxy puts more behind the same address."""

    @asynccontextmanager
    async def lifespan(app: FastAPI) -> AsyncIterator[None]:
        with ExitStack() as stack:
            for chore in (chore for service in services for chore in service.chores):
                stack.enter_context(sweeper.Rounds(partial(chore, backend)))
            yield

    app: FastAPI = FastAPIOffline(
        title="morphomodes",
        lifespan=lifespan,
        redoc_url=None,
        redirect_slashes=False,
        swagger_ui_parameters={"validatorUrl": None, "defaultModelsExpandDepth": 0},
    )
    app.openapi = cache(lambda: openapi.document(documented() if documented else services))  # type: ignore[method-assign]
    app.state.backend, app.state.rate_limit, app.state.metrics = backend, RateLimit(backend.settings), Metrics()
    if any(not service.has_worker for service in services):
        app.state.metrics.registry.register(JobMetrics(backend.database))
    for router in [health.router, *(router for service in services for router in service.routers)]:
        app.include_router(router)
    problems.install(app)
    upload_paths = [path for service in services for path in service.upload_paths]
    app.add_middleware(Envelope, app.state.metrics, upload_paths, backend.settings.upload_timeout)
    return app
