"""Retention rules, and what projects have used."""
