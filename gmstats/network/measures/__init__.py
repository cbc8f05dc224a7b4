"""Measures of the nodes of a network: centralities, communities and predictability."""
