# Makes formulas.json: R's glm on the bundled election survey. Run it from the repository's root.
survey <- read.csv("data/election_survey.csv")
survey$dole <- as.numeric(survey$vote == "Dole")
survey$news <- c("none", "some", "daily")[cut(survey$tv_news, c(-1, 0, 6, 7), labels = FALSE)]
survey$old <- survey$age > 50
survey$rich <- survey$income > 17
survey$count <- 1 + seq_len(nrow(survey)) %% 3
new_rows <- transform(survey[seq(5, 900, 75), ], age = age * 1.2 - 5)
repeated <- survey[rep(seq_len(nrow(survey)), survey$count), ]
# R's factor and cut learn again from the rows that are predicted, so the training rows go along.
padded <- rbind(new_rows, survey)
library(splines)

terms <- c(
  "factor(education) + age",
  "as.factor(tv_news)",
  "factor(news, levels = c('none', 'some', 'daily'))",
  "factor(old, labels = c('young', 'old'))",
  "relevel(factor(news), ref = 'some') * age",
  "relevel(factor(education), ref = '4')",
  "relevel(factor(news), 2)",
  "ordered(education)",
  "cut(income, 4)",
  "cut(age, c(0, 30, 50, Inf))",
  "cut(age, breaks = c(0, 30, 50, 120), right = FALSE, labels = c('a', 'b', 'c'))",
  "cut(income, c(1, 12, 18, 24), include.lowest = TRUE)",
  "cut(income, 5, labels = FALSE)",
  "ns(age, df = 4)",
  "ns(age, 1)",
  "ns(age, knots = c(35, 55), Boundary.knots = c(25, 80))",
  "0 + ns(age, df = 4, intercept = TRUE)",
  "ns(age, 3) * news",
  "bs(age, df = 5)",
  "bs(age, knots = 50, degree = 2)",
  "poly(age, 3) + scale(income)",
  "poly(income, 2, raw = TRUE)",
  "age + offset(log(income))",
  "age + offset(self_placement / 4) + offset(-old)",
  "C(factor(education), contr.sum)",
  "C(factor(education), contr.helmert)",
  "C(factor(education), contr.poly)",
  "C(factor(news), sum) * age",
  "C(factor(news), helmert) * C(factor(old), sum)",
  "0 + C(factor(news), sum) + age",
  "factor(old) / C(factor(news), sum)",
  "age %in% news",
  "news + income %in% news",
  "news / (age + income)",
  "(age + income + news)^2 - age:news",
  "I(old + rich)",
  "I(old - rich) + I(old & !rich)",
  "I(age > 40 & income < 15 | tv_news == 0)",
  "I(2^tv_news) + I(-age^2)",
  "I(age %% 10) + I(age %/% 10)",
  "I(news %in% c('none', 'some'))",
  "log(age, 2) + pmin(age, 2 * income, 40) + as.numeric(old)",
  "sin(2 * pi * age / 30) + floor(age / 10) + poly(income, 2, raw = T)",
  "factor(education, levels = 7:1) + I(tv_news %in% 1:3)",
  "cut(age, seq(0, 120, by = 40))",
  "C(factor(news), base = 2)",
  "C(factor(news), contr.treatment(3, base = 3)) + C(factor(old), contr.sum(2))",
  "ifelse(old, income, 0) + pmax(age, 60)"
)
answer <- function(right, data) {
  fit <- glm(as.formula(paste("dole ~", right)), binomial, data, epsilon = 1e-13)
  list(
    names = I(names(coef(fit))),
    estimate = I(unname(coef(fit))),
    std_error = I(unname(sqrt(diag(vcov(fit))))),
    predicted = unname(suppressWarnings(predict(fit, padded, type = "response")))[1:12]
  )
}
weighted <- c("scale(age)", "poly(age, 3)", "ns(age, df = 4)", "bs(age, df = 6)")
jsonlite::write_json(
  list(rows = sapply(terms, answer, survey, simplify = FALSE),
       repeated = sapply(weighted, answer, repeated, simplify = FALSE)),
  "tests/peers/formulas.json", digits = I(10)
)
