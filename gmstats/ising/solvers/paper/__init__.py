"""Höfling and Tibshirani's (2009) algorithms as published, which `solver="paper"` runs.

`descent` is the loop that their three algorithms share. `pseudo` and `exact` each give it a
criterion and a local approximation. The paper maximises a sum over the rows; we minimise a mean.
"""
