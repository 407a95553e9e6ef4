"""Thin GNU Radio wrappers, one block a file."""
