"""Type aliases, compilation, files and processes: what the other folders share."""
