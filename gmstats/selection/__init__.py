"""Paths over lambda, the choice among them, and resampling."""
