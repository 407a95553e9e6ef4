"""Turns a stream of frames into records, with no GNU Radio."""
