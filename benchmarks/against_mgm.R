# Fits each CSV file named on the command line by mgm, with EBIC and otherwise its defaults.
# A column whose name starts with "c" is categorical. Beside each file it writes the seconds taken,
# followed by the matrix of edge weights.
if (!requireNamespace("mgm", quietly = TRUE)) quit(status = 3)
for (file in commandArgs(trailingOnly = TRUE)) {
  x <- as.matrix(read.csv(file))
  type <- ifelse(startsWith(colnames(x), "c"), "c", "g")
  level <- ifelse(type == "c", apply(x, 2, function(column) length(unique(column))), 1)
  seconds <- system.time(
    fit <- mgm::mgm(x, type, level, lambdaSel = "EBIC", verbatim = TRUE, pbar = FALSE,
                    warnings = FALSE, signInfo = FALSE)
  )[["elapsed"]]
  writeBin(c(seconds, fit$pairwise$wadj), paste0(file, ".result"))
}
