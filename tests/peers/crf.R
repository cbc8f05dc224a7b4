# Writes crf.json, R's answers for the bundled data. Run from the project's root:
#   Rscript tests/peers/crf.R
# It needs Debian's r-cran-nnet, r-cran-survival, r-cran-sandwich and r-cran-jsonlite.
library(nnet)
library(sandwich)
library(survival)

read <- function(name) read.csv(file.path("data", paste0(name, ".csv")))
errors <- function(covariance) unname(sqrt(diag(covariance)))
describe <- function(fit) list(
  estimate = unname(coef(fit)), std_error = errors(vcov(fit)),
  log_likelihood = as.numeric(logLik(fit)), aic = AIC(fit)
)
tight <- glm.control(epsilon = 1e-14, maxit = 100)

voters <- read("election_survey")
voters$dole <- voters$vote == "Dole"
smaller <- glm(dole ~ party_id + age, binomial, voters, control = tight)
logit <- update(smaller, . ~ . + factor(education) + party_id:age)
with_offset <- update(smaller, . ~ . + offset(log(income)))
test <- anova(smaller, logit, test = "LRT")

wine <- read("wine")
wine$class <- relevel(factor(wine$class), "2")
classes <- multinom(
  class ~ alcohol + malic_acid + hue, wine,
  Hess = TRUE, reltol = 1e-16, maxit = 10000, trace = FALSE
)

trips <- read("travel_mode")
choices <- clogit(
  choice ~ mode + cost + wait + strata(person), trips,
  method = "breslow", eps = 1e-11
)
by_person <- rowsum(residuals(choices, "dfbeta"), trips$person)

jsonlite::write_json(list(
  logit = c(describe(logit), list(
    bic = BIC(logit),
    robust = unname(sandwich(logit)),
    clustered = unname(vcovCL(logit, cluster = ~income, type = "HC0")),
    statistic = test$Deviance[2], df = test$Df[2], p_value = test$`Pr(>Chi)`[2]
  )),
  offset = describe(with_offset),
  multinomial = list(
    estimate = as.vector(coef(classes)), std_error = as.vector(summary(classes)$standard.errors),
    log_likelihood = as.numeric(logLik(classes)), aic = AIC(classes)
  ),
  choices = c(describe(choices), list(robust = unname(crossprod(by_person))))
), "tests/peers/crf.json", digits = I(12), auto_unbox = TRUE, pretty = TRUE)
