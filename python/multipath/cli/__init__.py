"""The gr_multipath command, one file per subcommand."""
