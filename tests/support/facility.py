"""A row in each table that only a facility's features fill, for what must keep them all."""

from datetime import UTC, datetime

from morphomodes_platform.keeping.removal import Removal, remove_user
from morphomodes_platform.login import groups, identities
from morphomodes_platform.login.settings import LoginSettings
from morphomodes_platform.tables import User
from morphomodes_platform.tables.keeping import Policy
from tests.support.receiver import cancelled
from tests.support.waiting import until


def furnish(site, user, receiver):
    """On a site that allows the receiver's host. When it returns, nothing more is due. Gives the project's path."""
    project, database = user.start("projects", name="facility")["id"], site.backend.database
    path, webhook = f"/v1/projects/{project}", receiver.subscribe(user, project)
    cancelled(user, project=project)
    until(lambda: user.ok("GET", f"{webhook}/deliveries", params={"state": "delivered"})["items"], "a delivery")
    user.ok("PUT", f"{path}/retention", json={"rules": [{"older_than_days": 1e-9}]})
    until(lambda: user.ok("GET", f"{path}/retention/log")["items"], "the rule to delete")
    user.ok("PUT", f"{path}/retention", json={"rules": [{"older_than_days": 36500}]})

    def is_applied():
        with database.read() as session:
            return session.get(Policy, project).due > datetime.now(UTC)

    until(is_applied, "the new rule's first round")
    issuer = {"issuer": site.address, "client_id": "morphomodes", "redirect_uri": site.address}
    login, user_id = LoginSettings(**issuer, groups={"lab": {project: "editor"}}), user.ok("GET", "/v1/me")["id"]
    with database.write() as transaction:
        identities.link(transaction, login, transaction.get(User, user_id), "subject-1").groups = ["lab"]
        groups.apply(transaction, login, user_id, ["lab"])
    with site.user() as leaver:
        remove_user(database, leaver.name, Removal())
    return path
