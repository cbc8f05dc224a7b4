# Writes gaussian.json. Run from the project's root: Rscript tests/peers/gaussian.R
# It needs Debian's r-cran-glasso, r-cran-qgraph, r-cran-lavaan, r-cran-mass and r-cran-jsonlite.
suppressMessages({
  library(glasso)
  library(qgraph)
  library(lavaan)
})
plain <- function(matrix) unname(unclass(as.matrix(matrix)))

wine <- read.csv("data/wine.csv")
S <- cor(wine[names(wine) != "class"])
lasso <- function(...) plain(suppressWarnings(glasso(S, thr = 1e-12, maxit = 1e5, ...))$wi)
far_apart <- which(col(S) - row(S) > 2, arr.ind = TRUE)

survey <- read.csv("data/election_survey.csv")
# lavaan's probit of tv_news on age stops short of the optimum, so that item is left to MASS.
news_slope <- coef(MASS::polr(ordered(tv_news) ~ age, survey, method = "probit"))
items <- c("self_placement", "party_id", "education", "vote")
survey <- survey[c(items, "income", "age")]
survey$vote <- as.integer(factor(survey$vote))
survey$is_old <- as.integer(survey$age > 50)
nodes <- c(items, "income")
given <- function(covariate) {
  model <- paste(paste(nodes, collapse = " + "), "~", covariate)
  fit <- suppressWarnings(sem(model, survey, ordered = items, conditional.x = TRUE))
  plain(cov2cor(lavInspect(fit, "sampstat")$res.cov)[nodes, nodes])
}
of_table <- function(cells) {
  counts <- matrix(cells, 2)
  pair <- data.frame(a = ordered(rep(row(counts), counts)), b = ordered(rep(col(counts), counts)))
  list(table = counts, correlation = suppressWarnings(lavCor(pair))[1, 2])
}

answers <- list(
  versions = sapply(c("glasso", "qgraph", "lavaan"), function(name) format(packageVersion(name))),
  penalised_diagonal = lasso(rho = 0.1),
  free_diagonal = lasso(rho = 0.1, penalize.diagonal = FALSE),
  known_graph = lasso(rho = 0, zero = far_apart),
  ebic = plain(suppressWarnings(EBICglasso(S, nrow(wine), verbose = FALSE))),
  news_slope = unname(news_slope),
  items = items,
  polychoric = plain(suppressWarnings(lavCor(survey[nodes], ordered = items))),
  given_age = given("age"),
  given_is_old = given("is_old"),
  empty_cells = lapply(list(c(270, 15, 15, 0), c(270, 0, 15, 15), c(0, 9, 30, 11)), of_table)
)
jsonlite::write_json(answers, "tests/peers/gaussian.json", digits = 8, auto_unbox = TRUE)
