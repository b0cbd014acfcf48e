from morphomodes_analysis import defects, flows, queries, routes
from morphomodes_platform.http.item_routes import item_routes
from morphomodes_platform.service import Service

SERVICE = Service(
    "analysis",
    [routes.router, item_routes("analysis"), queries.router, defects.router, flows.router],
)
