"""Readers of outside files: tables, FAF flows, counties, terminals and downloads."""
