from morphomodes_platform.http.item_routes import item_routes
from morphomodes_platform.jobs.sweeper import sweep
from morphomodes_platform.keeping.retention import enforce
from morphomodes_platform.keeping.usage import meter
from morphomodes_platform.notifying.delivery import deliver
from morphomodes_platform.service import Service
from morphomodes_portal import (
    events,
    jobs,
    keys,
    login,
    page,
    projects,
    retention,
    runs,
    studies,
    usage,
    users,
    webhooks,
)

SERVICE = Service(
    "portal",
    [
        runs.router,
        item_routes("run"),
        studies.router,
        item_routes("study"),
        jobs.router,
        projects.router,
        events.router,
        webhooks.router,
        retention.router,
        usage.router,
        login.router,
        keys.router,
        users.router,
        page.router,
    ],
    has_worker=False,
    # It sweeps too, so that no job stays "running" when all workers are gone.
    chores=[sweep, deliver, enforce, meter],
)
