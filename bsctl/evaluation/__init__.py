"""Experiments that compare methods on a site, and their figures."""
