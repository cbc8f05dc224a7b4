# Writes measures.json. Run from the project's root: Rscript tests/peers/measures.R
# It needs Debian's r-cran-glasso, r-cran-qgraph, r-cran-igraph and r-cran-jsonlite.
suppressMessages({
  library(glasso)
  library(qgraph)
  library(igraph)
})

wine <- read.csv("data/wine.csv")
wine <- wine[names(wine) != "class"]

best_partition <- function(graph) {
  set.seed(1)
  runs <- replicate(200, cluster_louvain(graph), simplify = FALSE)
  as.vector(membership(runs[[which.max(sapply(runs, modularity))]]))
}

# At 0.1 the network is connected, and at 0.45 it is in pieces.
measure <- function(lambda) {
  precision <- glasso(cor(wine), lambda, penalize.diagonal = FALSE, thr = 1e-12)$wi
  weights <- as.matrix(wi2net((precision + t(precision)) / 2))
  found <- centrality(qgraph(weights, DoNotPlot = TRUE))
  graph <- graph_from_adjacency_matrix(abs(weights), "undirected", weighted = TRUE)
  lengths <- 1 / E(graph)$weight
  list(
    lambda = lambda,
    qgraph = list(
      strength = unname(found$OutDegree),
      expected_influence = unname(found$OutExpectedInfluence),
      closeness = unname(found$Closeness),
      betweenness = unname(found$Betweenness)
    ),
    igraph = list(
      degree = degree(graph),
      closeness = suppressWarnings(closeness(graph, weights = lengths, normalized = TRUE)),
      betweenness = betweenness(graph, weights = lengths),
      best_partition = best_partition(graph)
    )
  )
}

# Many paths of this lattice tie, but for rounding: 0.1 + 0.2 is not 0.3.
lattice <- make_lattice(c(6, 6))
lengths <- 0.1 * (seq_len(ecount(lattice)) %% 3 + 1)

r_squared <- function(name) summary(lm(reformulate(".", name), wine))$r.squared

jsonlite::write_json(
  list(
    versions = sapply(c("qgraph", "igraph"), function(x) format(packageVersion(x)), simplify = FALSE),
    wine = lapply(c(0.1, 0.45), measure),
    r_squared = unname(sapply(names(wine), r_squared)),
    lattice = list(
      edges = as_edgelist(lattice) - 1,
      lengths = lengths,
      betweenness = betweenness(lattice, weights = lengths)
    )
  ),
  "tests/peers/measures.json",
  digits = 12, auto_unbox = TRUE, na = "null"
)
