# Writes ising.json: glmnet's logistic lassos, and the unpenalised likelihood fit of R's glm, for
# the complete rows of the House votes. Run from the project's root: Rscript tests/peers/ising.R
library(glmnet)

votes <- na.omit(read.csv("data/house_votes.csv", na.strings = ""))[, -1]
x <- (as.matrix(votes) == "y") * 1
n <- nrow(x)
p <- ncol(x)

# Row s holds the slopes of node s, with its intercept in place of the slope on itself.
by_node <- function(regress) {
  t(sapply(seq_len(p), function(s) {
    found <- regress(x[, -s], x[, s])
    append(found[-1], found[1], s - 1)
  }))
}

lasso <- function(lambda) by_node(function(others, y) {
  fit <- glmnet(others, y, "binomial", lambda = lambda, standardize = FALSE, thresh = 1e-14)
  as.numeric(coef(fit))
})

# The rule of van Borkulo et al. (2014), along glmnet's default grid.
elasso <- by_node(function(others, y) {
  fit <- glmnet(others, y, "binomial", thresh = 1e-14)
  ebic <- deviance(fit) + fit$df * (log(n) + 2 * 0.25 * log(p - 1))
  as.numeric(coef(fit)[, which.min(ebic)])
})

# An Ising model is the log-linear model of all two-way terms.
cells <- as.data.frame(table(as.data.frame(x[, 1:5])))
loglinear <- glm(Freq ~ .^2, poisson, cells, control = list(epsilon = 1e-12))

answers <- list(
  glmnet = format(packageVersion("glmnet")),
  nodewise = list("0.05" = lasso(0.05), "0.01" = lasso(0.01)),
  elasso = elasso,
  loglinear = unname(coef(loglinear)[-1])
)
jsonlite::write_json(answers, "tests/peers/ising.json", digits = 8, auto_unbox = TRUE)
