"""The account of a run that `replay` and `live` print."""
