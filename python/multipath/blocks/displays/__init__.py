"""The blocks that show results in Qt."""
