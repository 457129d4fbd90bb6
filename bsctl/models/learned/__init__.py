"""The model that learns a table of responses from its own probes, where no grid fits."""
