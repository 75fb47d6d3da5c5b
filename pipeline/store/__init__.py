"""Stored outputs: how they are published, what they were made from, and their history."""
