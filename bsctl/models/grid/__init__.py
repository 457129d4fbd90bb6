"""The model for elements on a grid: a few plane or spherical waves, times each element's gain."""
