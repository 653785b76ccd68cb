"""Frozen, validated data that every other package shares."""
