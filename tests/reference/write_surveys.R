# Writes surveys.json. From the project's root:
#   Rscript tests/reference/write_surveys.R
# Needs survey, MASS and jsonlite.
suppressMessages(library(survey))
read <- function(name) read.csv(file.path("sksurvrate/datasets/data", paste0(name, ".csv")))
out <- list(versions = R.version.string)

# A shared gamma frailty has a closed form, the negative binomial. survey gives the sandwich.
# tests/models/test_weighted_frailty.py adds the same made-up columns.
cgd <- within(read("cgd"), { time <- tstop - tstart; gamma <- as.numeric(treat == "rIFN-g") })
people <- aggregate(cbind(status, time) ~ id + gamma + age, cgd, sum)
people <- within(people, { w <- 1 + (id %% 5) / 2; region <- id %% 4 })
x <- cbind(1, people$gamma, people$age)
loglik <- function(p) dnbinom(people$status, exp(-p[4]), mu = people$time * exp(x %*% p[1:3]), log = TRUE)
slopes <- function(f, p, h) sapply(seq_along(p), function(k) {
  step <- h * c(1, 1, 0.05, 1)[k] * (seq_along(p) == k)
  (f(p + step) - f(p - step)) / (2 * step[k])
})
newton <- function(p, w, free = 1:4) {
  gradient <- function(p) colSums(w * slopes(loglik, p, 1e-5))
  for (i in 1:25) {
    information <- -slopes(gradient, p, 1e-3)
    p[free] <- p[free] + solve(information[free, free], gradient(p)[free])
  }
  list(p = p, information = information, value = sum(w * loglik(p)))
}
start <- c(-5.5, -1, -0.03, -0.3)
weighted <- newton(start, people$w)
influence <- slopes(loglik, weighted$p, 1e-5) %*% solve(weighted$information)
errors <- function(data) {
  design <- svydesign(~id, strata = ~region, weights = ~w, data = data)
  list(se = as.numeric(SE(svytotal(influence, design))), df = degf(design))
}
out$weighted <- c(list(estimate = weighted$p), errors(people))
for (rule in c("centre", "certainty")) {
  options(survey.lonely.psu = if (rule == "centre") "adjust" else rule)
  out[[rule]] <- errors(transform(people, region = ifelse(id == 2, 9, region)))
}

best <- newton(start, 1)
excess <- function(s) 2 * (best$value - newton(c(best$p[1:3], s), 1, 1:3)$value) - qchisq(0.95, 1)
out$profile <- exp(c(best$p[4], sapply(c(-3, 3), function(side) uniroot(excess, best$p[4] + c(0, side), tol = 1e-9)$root)))

cells <- read("ghana_kenya")
fit <- MASS::glm.nb(deaths ~ 0 + factor(age, unique(age)) + country + offset(log(months)), cells,
                    control = glm.control(epsilon = 1e-12, maxit = 200))
out$negative_binomial <- list(coef = unname(coef(fit)), variance = 1 / fit$theta, fitted = unname(fitted(fit)))

# Made-up births, as in tests/rates/test_child_mortality.py, through survey's jackknife.
i <- 0:2999
births <- data.frame(v021 = i %% 23, v008 = 1400 + i %% 3, since = (i * 37) %% 181)
births <- within(births, {
  v005 <- 500000 + 40000 * v021
  b3 <- v008 - since
  b7 <- ifelse((i * i + i %/% 7) %% 13 < 2, ((i %% 17)^2 * (i %% 5)) %/% 16, NA)
  b7[b7 > since] <- NA
})
ages <- c(0, 1, 3, 6, 12, 24, 36, 48, 60)
measures <- function(survive) {
  q <- function(k) 1000 * (1 - prod(survive[k]))
  c(q(1), q(1:4) - q(1), q(1:4), q(5:8), q(1:8))
}
official <- function(w, d, back) measures(sapply(1:8, function(k) {
  a <- ages[k]; b <- ages[k + 1]; e <- d$v008 - back; s <- e - 60
  early <- d$b3 >= s - b & d$b3 < s - a
  whole <- d$b3 >= s - a & d$b3 < e - b
  late <- d$b3 >= e - b & d$b3 < e - a
  dead <- d$b7 %in% a:(b - 1)
  1 - sum(w * dead * (early / 2 + whole + late / (if (back == 0) 1 else 2))) /
    sum(w * (is.na(d$b7) | d$b7 >= a) * (early / 2 + whole + late / 2))
}))
by_rates <- function(w, d, back) {
  d <- transform(d, w = w, from = pmax(since - back - 60, 0), to = pmin(since - back, b7 + 0.5, na.rm = TRUE))
  d <- subset(transform(d, dead = !is.na(b7) & to == b7 + 0.5), to > from)
  split <- survSplit(Surv(from, to, dead) ~ w, d, cut = ages[-1], episode = "j")
  sums <- rowsum(with(split, w * cbind(dead, to - from)), split$j)[1:8, ]
  measures(exp(-sums[, 1] / sums[, 2] * diff(ages)))
}
jackknife <- as.svrepdesign(svydesign(~v021, weights = ~v005, data = births), type = "JK1", mse = TRUE)
for (method in c("dhs", "rates")) {
  estimator <- if (method == "dhs") official else by_rates
  found <- withReplicates(jackknife, function(w, d) c(estimator(w, d, 0), estimator(w, d, 60)))
  out[[method]] <- list(rate = as.numeric(coef(found)), se = as.numeric(SE(found)))
}

jsonlite::write_json(out, "tests/reference/surveys.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
