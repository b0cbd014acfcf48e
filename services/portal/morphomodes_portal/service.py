from morphomodes_platform.http.item_routes import item_routes
from morphomodes_platform.service import Service
from morphomodes_portal import jobs, keys, page, projects, runs, studies, users

SERVICE = Service(
    "portal",
    [
        runs.router,
        item_routes("run"),
        studies.router,
        item_routes("study"),
        jobs.router,
        projects.router,
        keys.router,
        users.router,
        page.router,
    ],
    has_worker=False,
)
