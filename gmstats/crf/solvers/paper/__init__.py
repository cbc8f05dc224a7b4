"""Jebara and Choromanska's (2012) algorithms as published, which `solver="paper"` runs.

`majorisation` is their Algorithm 2, and `low_rank_bound` their Algorithm 4.
Algorithms 1 and 3, the bound itself, are the structures' `bound` methods.
"""
