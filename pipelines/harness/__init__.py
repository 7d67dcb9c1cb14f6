"""Timing, and a local object store."""
