# Writes metrics.json. From the project's root:
#   Rscript tests/reference/write_metrics.R
# Needs survival, riskRegression and jsonlite.
suppressMessages({ library(survival); library(prodlim) })
out <- list(versions = R.version.string)

# Times are whole months, so events tie with each other, with censorings and with `at`.
mgus <- within(read.csv("sksurvrate/datasets/data/mgus2.csv"), {
  time <- ifelse(pstat == 1, ptime, futime)
  state <- ifelse(pstat == 1, 1, 2 * death)
  w <- 1 + ((seq_along(age) - 1) %% 5) / 4
  band <- findInterval(age, c(60, 70, 80))
})
at <- c(12, 60.5, 120, 240)
risk <- 1 - exp(-outer(exp(0.06 * (mgus$age - 70)), at / 130))

auc <- function(formula, columns, ...) {
  riskRegression::Score(
    list(risk), formula, mgus[columns], times = at, metrics = "auc", null.model = FALSE,
    se.fit = FALSE, ...
  )$AUC$score$AUC
}
out$auc <- auc(Surv(futime, death) ~ 1, c("futime", "death"))
out$auc_by_cause <- lapply(1:2, function(k) auc(Hist(time, state) ~ 1, c("time", "state"), cause = k))

uno <- function(formula, ...) concordance(formula, mgus, timewt = "n/G2", reverse = TRUE, ...)$concordance
out$uno <- uno(Surv(futime, death) ~ age)
out$uno_horizon <- uno(Surv(futime, death) ~ age, ymax = 120)
out$uno_strata <- uno(Surv(futime, death) ~ age + strata(sex))
out$uno_weighted <- concordance(
  Surv(futime, death) ~ age, mgus, weights = w, timewt = "n/G2", reverse = TRUE
)$concordance
out$harrell_horizon <- concordance(Surv(futime, death) ~ age, mgus, ymax = 120, reverse = TRUE)$concordance

observed <- function(fit) {
  s <- summary(fit, times = 60)
  if (is.null(s$pstate)) list(observed = s$surv, se = s$std.err, lower = s$lower, upper = s$upper)
  else list(observed = s$pstate[, 2], se = s$std.err[, 2])
}
out$calibration <- observed(survfit(Surv(futime, death) ~ band, mgus, conf.type = "log-log"))
out$calibration_weighted <- observed(
  survfit(Surv(futime, death) ~ band, mgus, weights = w, robust = TRUE)
)[c("observed", "se")]
out$calibration_cause <- observed(survfit(Surv(time, factor(state)) ~ band, mgus))

jsonlite::write_json(out, "tests/reference/metrics.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
