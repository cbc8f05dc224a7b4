# Times one R peer at its default accuracy. Called by peers.py with: job, folder, rows, columns.
arguments <- commandArgs(TRUE)
job <- arguments[1]
file <- function(name) file.path(arguments[2], name)
x <- matrix(readBin(file("x"), "double", file.size(file("x")) / 8), as.integer(arguments[3]), byrow = TRUE)
lambdas <- readBin(file("lambdas"), "double", 1e4)
package <- sub("_.*", "", job)
if (!suppressWarnings(suppressMessages(require(package, character.only = TRUE)))) quit(status = 3)

each_node <- function(design) {
  sapply(seq_len(ncol(x)), function(s) {
    fit <- glmnet(design[, -s], x[, s], "binomial", lambda = lambdas, standardize = FALSE)
    last <- length(fit$lambda)
    c(append(fit$beta[, last], 0, s - 1), fit$a0[last])
  })
}
ebic <- function(rows) suppressWarnings(suppressMessages(EBICglasso(cor(rows), nrow(rows))))
call <- switch(job,
  glasso = function() glasso(x, lambdas)$wi,
  glassoFast = function() {
    fit <- glassoFast(x, lambdas[1])
    for (lambda in lambdas[-1]) fit <- glassoFast(x, lambda, start = "warm", w.init = fit$w, wi.init = fit$wi)
    fit$wi
  },
  QUIC = function() {
    if (length(lambdas) == 1) return(QUIC(x, lambdas, msg = 0)$X)
    QUIC(x, 1, path = lambdas, msg = 0)$X[, , length(lambdas)]
  },
  huge = function() as.matrix(huge(x, lambdas, method = "glasso", verbose = FALSE)$icov[[length(lambdas)]]),
  huge_stars = function() huge.select(path, criterion = "stars", verbose = FALSE)$opt.lambda,
  glmnet = function() each_node(x),
  glmnet_sparse = function() each_node(Matrix::Matrix(x, sparse = TRUE)),
  glmnet_classes = function() {  # The first column is the class, counted from 0.
    is_binary <- max(x[, 1]) == 1
    fit <- glmnet(predictors, x[, 1], if (is_binary) "binomial" else "multinomial", lambda = lambdas,
      standardize = FALSE)
    last <- length(fit$lambda)
    if (is_binary) return(c(fit$a0[last], fit$beta[, last]))
    rbind(fit$a0[, last], sapply(fit$beta, function(beta) beta[, last]))
  },
  igraph_centralities = function() {  # x holds the edges, and lambdas the number of nodes
    graph <- make_graph(c(t(x[, 1:2])), lambdas, directed = FALSE)
    strength(graph, weights = abs(x[, 3]))
    strength(graph, weights = x[, 3])
    suppressWarnings(closeness(graph, weights = 1 / abs(x[, 3])))
    betweenness(graph, weights = 1 / abs(x[, 3]))
  },
  qgraph_stepwise = function() ggmModSelect(cor(x), nrow(x), verbose = FALSE)$graph,
  NetworkComparisonTest = function() {  # The last column is the group, and lambdas the permutations.
    groups <- split(as.data.frame(x[, -ncol(x)]), x[, ncol(x)])
    suppressWarnings(suppressMessages(NCT(groups[[1]], groups[[2]], it = lambdas, test.edges = TRUE,
      test.centrality = TRUE, progressbar = FALSE, verbose = FALSE)))$glstrinv.real
  },
  IsingFit = function() IsingFit(x, plot = FALSE, progressbar = FALSE)$weiadj,
  qgraph = function() ebic(x),
  qgraph_bootstrap = function() {
    sum(abs(rowMeans(replicate(1000, c(ebic(x[sample(nrow(x), replace = TRUE), ])))))) / 2
  }
)

if (job == "glmnet_classes") predictors <- if (mean(x != 0) < 0.1) Matrix::Matrix(x[, -1], sparse = TRUE) else x[, -1]
if (job == "huge_stars") path <- huge(x, lambdas, method = "glasso", verbose = FALSE)
set.seed(1)
invisible(file.create(file("started")))
times <- c()
while (sum(times) < 1.5 && length(times) < 20) {
  start <- Sys.time()
  result <- call()
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  writeBin(c(min(times), as.numeric(result)), file("result"))
}
