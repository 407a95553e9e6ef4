"""What `gr_multipath benchmark` measures. Every measurement also checks that the results are right."""
