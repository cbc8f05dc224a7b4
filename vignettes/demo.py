"""What `make demo` runs: fit a bundled data set, print the summary and write the plot."""

import sys

import gmstats as gm

wine = gm.datasets.load("wine").drop(columns="class")
network = gm.fit_glasso(wine).select("ebic")
print(network.summary())
network.plot().figure.savefig(sys.argv[1], dpi=150)
print(f"\nWrote {sys.argv[1]}")
