"""A project's events, its webhooks and their deliveries."""
