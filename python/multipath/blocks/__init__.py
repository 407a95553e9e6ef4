"""The GNU Radio blocks. Each is a thin wrapper around code that works on arrays, and has its own file."""
