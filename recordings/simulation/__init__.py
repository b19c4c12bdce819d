"""Simulated nights and rendered pulse waves. They are for trying commands, and say nothing of accuracy."""
