"""Measures recordings: many files, long ones in pieces, and the pass that learns from them first."""
