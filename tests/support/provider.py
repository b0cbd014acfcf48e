"""A real OpenID Connect provider on loopback: npm's oidc-provider, which is installed into .node at its first use.

with running_provider(address, {"imaging": ["lab"]}) as provider:  # the server's address; accounts and their groups
    ...  # start the server with provider.variables
    provider.log_in(page, "imaging")
    User(address, provider.access_token("imaging"))
"""

import json
import secrets
import subprocess
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import httpx
from authlib.oauth2.rfc7636 import create_s256_code_challenge
from filelock import FileLock
from joserfc import jwt
from joserfc.jwk import RSAKey

from morphomodes_cli.embedded import whole_platform
from morphomodes_platform.settings import Settings
from tests.support.servers import Server, free_port, program
from tests.support.site import Site

VERSION = "8.8.1"  # the last line that runs on Debian 12's Node 18
CLIENT, AUDIENCE = "morphomodes", "urn:morphomodes:api"
BUTTON = "Sign in with your institute"


def _library():
    folder = Path(__file__).parents[2] / ".node" / f"oidc-provider-{VERSION}"
    folder.mkdir(parents=True, exist_ok=True)
    with FileLock(folder / "lock"):
        if not (folder / "installed").exists():
            command = [program("npm"), "install", f"--prefix={folder}", "--ignore-scripts", "--no-audit", "--no-fund"]
            done = subprocess.run([*command, f"oidc-provider@{VERSION}"], capture_output=True, text=True, cwd=folder)
            assert done.returncode == 0, done.stderr
            (folder / "installed").touch()
    return folder / "node_modules" / "oidc-provider" / "lib" / "index.js"


def new_key(kid=None):
    return RSAKey.generate_key(2048, {"kid": kid or secrets.token_hex(4)})


class Provider(Server):
    def __init__(self, folder, address, public):
        self.issuer, self.redirect = f"http://127.0.0.1:{free_port()}", f"{address.rstrip('/')}/"
        self.key, self._secret = new_key(), None if public else secrets.token_hex(16)
        self._folder, self._accounts = folder, {}
        super().__init__([program("node"), Path(__file__).with_suffix(".mjs")], self._answers, folder / "log")

    @property
    def settings(self):
        """For `Settings(oidc=...)`."""
        given = {"issuer": self.issuer, "client_id": CLIENT, "redirect_uri": self.redirect, "audience": AUDIENCE}
        return given | ({"client_secret": self._secret} if self._secret else {})

    @property
    def variables(self):
        """To map groups, add MORPHOMODES_OIDC__GROUPS='{"lab": {"PROJECT ID": "editor"}}'."""
        return {f"MORPHOMODES_OIDC__{name.upper()}": value for name, value in self.settings.items()}

    def set_account(self, account, groups=(), **claims):
        """Add or change one, at once. Its name is its subject. As with Keycloak, no groups means no such claim."""
        self._accounts[account] = {"preferred_username": account, **({"groups": groups} if groups else {}), **claims}
        self._configure()

    def log_in(self, page, account):
        """In a Playwright page that shows the server's sign-in form."""
        page.get_by_role("button", name=BUTTON).click()
        self.answer(page, account)
        page.get_by_role("button", name="Sign out").wait_for()

    def answer(self, page, account, button="Continue"):
        """Fill in the provider's own form."""
        page.get_by_label("Account", exact=True).fill(account)
        page.get_by_role("button", name=button).click()

    def authorize(self, url, account):
        """Go to an authorization address as a browser would, and give the query with which it is sent back."""
        with httpx.Client(trust_env=False, timeout=120) as browser:
            response = browser.get(url)
            while not str(target := response.url.join(response.headers["Location"])).startswith(self.redirect):
                is_form = target.path.startswith("/interaction/")
                response = browser.post(target, data={"account": account}) if is_form else browser.get(target)
        return target.params

    def tokens(self, account, **resource):
        """The token endpoint's answer after a code flow. With no `resource`, its access token is opaque."""
        verifier, common = secrets.token_urlsafe(48), {"client_id": CLIENT, "redirect_uri": self.redirect, **resource}
        query = {"code_challenge": create_s256_code_challenge(verifier), "code_challenge_method": "S256"}
        query |= {"response_type": "code", "scope": "openid api", **common}
        code = self.authorize(httpx.URL(f"{self.issuer}/auth", params=query), account)["code"]
        form = {"grant_type": "authorization_code", "code": code, "code_verifier": verifier, **common}
        client = self._secret and (CLIENT, self._secret)
        return httpx.post(f"{self.issuer}/token", data=form, auth=client, trust_env=False, timeout=120).json()

    def access_token(self, account):
        return self.tokens(account, resource=AUDIENCE)["access_token"]

    def altered_token(self, account, key=None, **changes):
        """A real token with other claims, signed again with the provider's key or another. None drops a claim."""
        real, key = jwt.decode(self.access_token(account), self.key), key or self.key
        claims = {name: value for name, value in (real.claims | changes).items() if value is not None}
        return jwt.encode(real.header | {"kid": key.kid}, claims, key)

    def expired_token(self, account):
        return self.altered_token(account, iat=int(time.time()) - 600, exp=int(time.time()) - 1)

    def forged_token(self, account):
        """Right in everything, the key's id included, but signed by somebody else."""
        return self.altered_token(account, new_key(self.key.kid))

    def rotate(self):
        """Sign with a new key, and withdraw the old."""
        self.stop()
        self.key = new_key()
        self.start()

    def requests(self, path):
        return [line for line in (self._folder / "requests").read_text().splitlines() if line.split("?")[0] == path]

    def launch(self):
        self._configure()
        super().launch()

    def _configure(self):
        proof = {"client_secret": self._secret} if self._secret else {"token_endpoint_auth_method": "none"}
        configuration = {
            "library": _library().as_uri(),
            "issuer": self.issuer,
            "client": {"client_id": CLIENT, "redirect_uris": [self.redirect], **proof},
            "audience": AUDIENCE,
            "keys": [self.key.as_dict(private=True)],
            "accounts": self._accounts,
        }
        (self._folder / "next.json").write_text(json.dumps(configuration))
        (self._folder / "next.json").replace(self._folder / "provider.json")

    def _answers(self):
        return httpx.get(f"{self.issuer}/.well-known/openid-configuration", trust_env=False).is_success


@contextmanager
def running_provider(address, accounts=(), public=False):
    """For the server at `address`. `accounts` gives the groups of each. A `public` client has no secret."""
    with tempfile.TemporaryDirectory(prefix="morphomodes-provider-") as folder:
        provider = Provider(Path(folder), address, public)
        for account, groups in dict(accounts).items():
            provider.set_account(account, groups)
        try:
            provider.start()
            yield provider
        finally:
            provider.stop()


@contextmanager
def site_behind(provider, folder, oidc=(), **settings):
    """All services in this process, with no workers, at the address to which the provider sends its users back."""
    unset = dict.fromkeys(("database_url", "redis_url", "s3_endpoint"))
    chosen = Settings(data=folder, oidc=provider.settings | dict(oidc), **unset | settings)
    with whole_platform(chosen, port=httpx.URL(provider.redirect).port, workers=()) as (backend, address):
        yield Site(backend, address)
