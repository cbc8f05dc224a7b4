# qgraph's unpenalised networks, and psych's tests of partial correlations, for the bundled data.
# Run from the project's root: Rscript tests/peers/selection.R
suppressMessages(library(qgraph))

answers <- function(x) {
  S <- cor(x)
  n <- nrow(x)
  partial <- psych::partial.r(S)
  list(
    refit = suppressWarnings(EBICglasso(S, n, refit = TRUE, verbose = FALSE)),
    best_on_path = ggmModSelect(S, n, stepwise = FALSE, verbose = FALSE)$graph,
    stepwise = ggmModSelect(S, n, verbose = FALSE)$graph,
    p_values = unclass(psych::corr.p(partial, n - ncol(x) + 2, adjust = "none", ci = FALSE)$p)
  )
}

jsonlite::write_json(
  list(
    versions = list(qgraph = format(packageVersion("qgraph")), psych = format(packageVersion("psych"))),
    wine = answers(subset(read.csv("data/wine.csv"), select = -class)),
    election_survey = answers(subset(read.csv("data/election_survey.csv"), select = -vote))
  ),
  "tests/peers/selection.json",
  digits = I(8), auto_unbox = TRUE
)
