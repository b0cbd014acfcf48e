"""Logging in through an institute's OpenID Connect provider."""
