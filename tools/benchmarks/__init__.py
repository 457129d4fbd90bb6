"""Benchmarks. Run one from the project's root: .venv/bin/python -m tools.benchmarks.loop"""
