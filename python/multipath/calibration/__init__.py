"""Learns the radios' filter response, over a cable or from traffic, and chooses it for each frame."""
