"""Readers for the downloads of particular publishers."""
