"""Kernel writers: each turns one weighted layer into code and tables."""
