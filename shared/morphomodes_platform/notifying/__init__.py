"""Telling others what happens in a project: events, and webhooks."""
