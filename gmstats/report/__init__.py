"""Summaries and plots. They see tables only."""
