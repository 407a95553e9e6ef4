"""The base classes of the blocks, and what they need of GNU Radio's runtime."""
