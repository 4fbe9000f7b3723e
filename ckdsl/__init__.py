"""Controlled variable selection with conditional knockoffs."""

__version__ = "0.1.0"
