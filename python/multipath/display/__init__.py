"""Plots, Qt widgets and the report."""
