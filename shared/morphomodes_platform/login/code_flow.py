"""The page's login: the authorization code flow with PKCE.

The tab keeps the state and the verifier while it is away. The server keeps nothing, so any process can finish a login.
"""

import hashlib
import logging
import secrets
import threading
from typing import Any, NamedTuple
from urllib.parse import quote_plus

from authlib.integrations.requests_client import OAuth2Session, OAuthError
from authlib.oidc.core import CodeIDToken
from joserfc.errors import JoseError

from morphomodes_platform.errors import Unauthenticated
from morphomodes_platform.login import tokens
from morphomodes_platform.login.provider import asking, one_of, provider_at
from morphomodes_platform.login.settings import LoginSettings

_log = logging.getLogger(__name__)
_redeeming = threading.Semaphore(8)
_AGAIN = "Sign in again; if it lasts, tell an administrator."


class Departure(NamedTuple):
    url: str
    state: str
    verifier: str


def begin(settings: LoginSettings, *, afresh: bool) -> Departure:
    """`afresh` has the provider ask who is there, though it remembers somebody."""
    endpoint, verifier = provider_at(settings.issuer).latest().metadata["authorization_endpoint"], secrets.token_hex(32)
    with _client(settings) as client:
        url, state = client.create_authorization_url(
            endpoint, code_verifier=verifier, nonce=_nonce(verifier), prompt="login" if afresh else None
        )
    return Departure(url, state, verifier)


def finish(settings: LoginSettings, code: str, verifier: str) -> dict[str, Any]:
    """The claims of whoever logged in."""
    metadata = provider_at(settings.issuer).known().metadata
    with one_of(_redeeming), asking(_client(settings), settings.issuer) as (client, options):
        proof = _proof(client, settings, metadata)
        try:
            answer = client.fetch_token(
                metadata["token_endpoint"], code=code, code_verifier=verifier, auth=proof, **options
            )
        except OAuthError as error:
            _log.warning("The login provider refused a code: %s", error)
            raise Unauthenticated(f"The provider refused this sign-in ({error.error}). {_AGAIN}") from None
        claims = _identity(settings, answer, verifier)
        # Many providers give names and groups only here.
        if "userinfo_endpoint" in metadata and not {settings.name_claim, settings.groups_claim} <= claims.keys():
            response = client.get(metadata["userinfo_endpoint"], **options)
            response.raise_for_status()
            if response.json()["sub"] != claims["sub"]:
                raise Unauthenticated(f"The provider described somebody else than it signed in. {_AGAIN}")
            return {**response.json(), **claims}
        return claims


def _client(settings: LoginSettings) -> Any:
    return OAuth2Session(
        settings.client_id,
        settings.client_secret.get_secret_value() or None,
        scope=settings.scopes,
        redirect_uri=settings.redirect_uri,
        code_challenge_method="S256",
        leeway=0,
    )


def _proof(client: Any, settings: LoginSettings, metadata: dict[str, Any]) -> Any:
    if not client.client_secret:
        return client.client_auth("none")
    if "client_secret_basic" in metadata.get("token_endpoint_auth_methods_supported", ["client_secret_basic"]):
        return quote_plus(settings.client_id), quote_plus(client.client_secret)  # RFC 6749 encodes; Authlib does not
    return client.client_auth("client_secret_post")


def _identity(settings: LoginSettings, answer: dict[str, Any], verifier: str) -> dict[str, Any]:
    token = tokens.verify(answer["id_token"], settings.issuer, settings.client_id)
    expected = {"nonce": _nonce(verifier), "client_id": settings.client_id, "access_token": answer["access_token"]}
    try:
        CodeIDToken(token.claims, token.header, params=expected).validate(leeway=tokens.LEEWAY)
    except JoseError as error:
        raise Unauthenticated(
            f"The provider's answer is not for this sign-in ({error.description}). {_AGAIN}"
        ) from None
    return token.claims


def _nonce(verifier: str) -> str:
    """It follows from the verifier, so a stolen code is useless even where the provider ignores PKCE."""
    return hashlib.sha256(f"nonce {verifier}".encode()).hexdigest()
