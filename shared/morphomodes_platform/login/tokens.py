"""Whether a token is the provider's, meant for this server, and still good."""

import json
import time
from contextlib import suppress
from typing import Any

from joserfc import jws, jwt
from joserfc.errors import ClaimError, JoseError

from morphomodes_platform.errors import Unauthenticated, Unavailable
from morphomodes_platform.login.provider import Published, provider_at

LEEWAY = 60
"""Seconds by which the provider's clock may be ahead."""

# Public keys only: with HS256, whoever can check a token could make one.
_ALGORITHMS = (*(f"{kind}{bits}" for kind in ("RS", "PS", "ES") for bits in (256, 384, 512)), "EdDSA", "Ed25519")
_REGISTRY = jws.JWSRegistry(algorithms=_ALGORITHMS, strict_check_header=False)
_REGISTRY.max_header_length = 8192  # some hold a certificate
_MALFORMED = (JoseError, ValueError, TypeError, LookupError, AttributeError, RecursionError)


def verify(token: str, issuer: str, audience: str) -> jwt.Token:
    try:
        signed = jws.extract_compact(token.encode(), registry=_REGISTRY)
        header, claims = {**signed.headers()}, {**json.loads(signed.payload)}
    except _MALFORMED:
        raise Unauthenticated(
            "This is neither an API key, which starts with mm_, nor a signed JWT. Opaque and encrypted tokens cannot "
            f"be checked here. Ask the provider for a JWT with the audience {audience!r}, or use an API key."
        ) from None
    if header.get("alg") not in _ALGORITHMS:
        raise Unauthenticated(f"This token is not signed with an algorithm allowed here: {', '.join(_ALGORITHMS)}.")
    if claims.get("iss") != issuer:
        raise Unauthenticated(f"This token has another issuer. Get one from {issuer}, or use an API key.")
    if not _is_signed(token, header.get("kid"), issuer):
        raise Unauthenticated(f"This token's signature is not the provider's. Get a new token from {issuer}.")
    _check(claims, audience)
    return jwt.Token(header, claims)


def _is_signed(token: str, kid: object, issuer: str) -> bool:
    def by(published: Published) -> bool:
        for key in published.keys:
            with suppress(*_MALFORMED):
                if kid in (None, key.kid) and jws.deserialize_compact(token, key, registry=_REGISTRY):
                    return True
        return False

    provider = provider_at(issuer)
    known = provider.known()
    try:
        return by(known) or by(provider.latest())
    except Unavailable:
        if any(key.kid == kid for key in known.keys):
            return False
        raise


def _check(claims: dict[str, Any], audience: str) -> None:
    needed: jwt.ClaimsOption = {"essential": True}
    rules = jwt.JWTClaimsRegistry(leeway=LEEWAY, sub=needed, exp=needed, aud={**needed, "value": audience})
    try:
        if isinstance(claims.get("exp"), int | float) and claims["exp"] <= time.time():
            raise Unauthenticated("This token has expired. Get a new one from the provider, or use an API key.")
        rules.validate({name: claims[name] for name in claims.keys() & {"sub", "aud", "exp", "nbf", "iat"}})
    except ClaimError as error:
        if error.claim == "aud":
            raise Unauthenticated(
                f"This token is not for this server. Get one with the audience {audience!r}."
            ) from None
        if error.claim in ("nbf", "iat"):
            raise Unauthenticated("This token is not valid yet. Ask an administrator to check the clocks.") from None
        raise Unauthenticated(f"This token has no sound {error.claim!r}. Ask the provider's administrator.") from None
    if not (len(claims["sub"]) <= 255 and claims["sub"].isprintable()):  # the database would alter it
        raise Unauthenticated("This token has no sound 'sub'. Ask the provider's administrator.")
