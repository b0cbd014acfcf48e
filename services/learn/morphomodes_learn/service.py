from morphomodes_learn.routes import flow_router, router
from morphomodes_platform.http.item_routes import item_routes
from morphomodes_platform.service import Service

SERVICE = Service("learn", [router, item_routes("model"), flow_router, item_routes("flow")])
