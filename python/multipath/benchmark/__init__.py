"""What `gr_multipath benchmark` and `compare` measure: speed, of results that are checked, and accuracy."""
