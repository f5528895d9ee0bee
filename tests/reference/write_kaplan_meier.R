# Writes kaplan_meier.json. Run it from this folder; it needs survival, survey and jsonlite.
library(survival)
library(survey)

# Whole times, so that entries, events and censorings tie in every way.
set.seed(1)
n <- 90
d <- data.frame(arm = sample(c("a", "b", "c"), n, TRUE), entry = rbinom(n, 4, 0.2))
d$exit <- d$entry + 1 + rgeom(n, 0.15)
d$cause <- sample(0:2, n, TRUE)
d$count <- sample(1:3, n, TRUE)
d$weight <- round(runif(n, 0.5, 3), 2)
d$site <- sample(1:12, n, TRUE)
d$region <- d$site %% 3
d$lonely <- ifelse(d$site == 1, 9, d$region)
times <- c(1, 2.5, 4, 7)

curves <- function(fit) {
  s <- summary(fit, times)
  list(survival = s$surv, se = s$std.err, lower = s$lower, upper = s$upper)
}
plain <- survfit(Surv(exit, cause > 0) ~ arm, d, conf.type = "log-log")
counts <- summary(plain, times)
delayed <- function(...) {
  survfit(Surv(entry, exit, cause > 0) ~ arm, d, weights = count, conf.type = "log-log", ...)
}
means <- summary(plain, rmean = 7)$table
states <- summary(survfit(Surv(exit, factor(cause)) ~ arm, d), times)

# A row's influence is the derivative of survfit's estimates by its weight.
estimates <- function(w) {
  fit <- survfit(Surv(entry, exit, factor(cause)) ~ arm, d, weights = w, id = 1:n, se.fit = FALSE)
  c(summary(fit, times)$pstate)
}
influence <- t(sapply(1:n, function(i) {
  step <- 1e-5 * (1:n == i)
  (estimates(d$weight + step) - estimates(d$weight - step)) / 2e-5
}))
survey_se <- function(values, strata, lonely = "fail") {
  options(survey.lonely.psu = lonely)
  unname(SE(svytotal(values, svydesign(~site, strata = strata, weights = ~weight, data = d))))
}

logrank <- function(formula) survdiff(formula, d)[c("chisq", "obs", "exp")]
# survdiff takes no delayed entry, but the score test of the exact partial likelihood is the same.
exact <- coxph(Surv(entry, exit, cause == 1) ~ arm + strata(region), d, ties = "exact", iter.max = 0)

jsonlite::write_json(list(
  data = as.list(d), times = times,
  plain = curves(plain), delayed = curves(delayed()), given = curves(delayed(start.time = 1.5)),
  counts = list(at_risk = counts$n.risk, events = counts$n.event, censored = counts$n.censor),
  mean = unname(means[, "rmean"]), mean_se = unname(means[, "se(rmean)"]),
  quantile = c(quantile(plain, 0.3, conf.int = FALSE)),
  states = c(states$pstate), states_se = c(states$std.err),
  survey = list(
    states = estimates(d$weight), error = survey_se(influence, ~region),
    centre = survey_se(influence, ~lonely, "adjust"),
    certainty = survey_se(influence, ~lonely, "certainty"),
    difference = survey_se(influence[, 5:8] - influence[, 1:4], ~region)
  ),
  logrank = logrank(Surv(exit, cause > 0) ~ arm),
  stratified = logrank(Surv(exit, cause > 0) ~ arm + strata(region))$chisq,
  delayed_logrank = exact$score
), "kaplan_meier.json", digits = 12, auto_unbox = TRUE)
