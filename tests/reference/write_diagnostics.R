# Writes diagnostics.json. From the project's root:
#   Rscript tests/reference/write_diagnostics.R
# Needs survival, riskRegression and jsonlite.
suppressMessages({ library(survival) })
read <- function(name) read.csv(file.path("sksurvrate/datasets/data", paste0(name, ".csv")))
tight <- coxph.control(eps = 1e-13, toler.chol = 1e-14, iter.max = 100)

# Unsorted, with events tied to events, to censorings and to entries, within and across strata.
tiny <- data.frame(
  entry  = c(0, 2, 0, 3, 1, 0, 5, 0, 2, 0, 3, 0, 1, 0, 6, 0, 2, 0),
  exit   = c(3, 5, 3, 8, 3, 1, 9, 5, 3, 2, 6, 6, 6, 8, 8, 2, 9, 5),
  event  = c(1, 1, 1, 1, 0, 0, 0, 1, 1, 1, 1, 0, 1, 1, 1, 1, 1, 0),
  a      = c(1, 0, 0, 1, 1, 0, 1, 1, 0, 1, 0, 0, 1, 0, 1, 0, 0, 1),
  b      = c(2.5, 1, -1, 0, 3, 1.5, -2, 0.5, 2, 1, -0.5, 1, 2, -1.5, 0, 0.5, 1, -1),
  s      = c(0, 0, 0, 1, 0, 1, 0, 0, 1, 1, 1, 1, 1, 0, 1, 0, 0, 1),
  weight = c(1, 2, 3.5, 1, 0.5, 2, 1, 1.5, 1, 3, 2, 1, 0.25, 1, 2, 1, 4, 1))
out <- list(versions = format(packageVersion("survival")), tiny = tiny, cox = list())

cases <- expand.grid(ties = c("efron", "breslow"), late = c(FALSE, TRUE), strata = c(FALSE, TRUE),
                     weighted = c(FALSE, TRUE), stringsAsFactors = FALSE)
for (k in seq_len(nrow(cases))) {
  case <- cases[k, ]
  formula <- paste(if (case$late) "Surv(entry, exit, event)" else "Surv(exit, event)", "~ a + b",
                   if (case$strata) "+ strata(s)")
  tiny$w <- if (case$weighted) tiny$weight else 1
  fit <- coxph(as.formula(formula), tiny, weights = w, ties = case$ties, robust = FALSE, control = tight)
  kinds <- c("martingale", "deviance", "score", "dfbeta", "schoenfeld")
  found <- sapply(kinds, function(kind) unname(residuals(fit, kind)), simplify = FALSE)
  found$times <- as.numeric(rownames(residuals(fit, "schoenfeld")))
  found$zph <- unname(cox.zph(fit)$table)
  out$cox[[k]] <- c(as.list(case), found)
}

# tests/support.py adds the same made-up column.
rossi <- within(read("rossi"), wing <- c("east", "north", "west")[(seq_along(week) - 1) %% 3 + 1])
fit <- coxph(Surv(week, arrest) ~ fin + age + prio + wing, rossi, control = tight)
out$zph <- unname(cox.zph(fit)$table)
out$scaled <- unname(residuals(fit, "scaledsch")[1:4, ])
fit <- survreg(Surv(week, arrest) ~ fin + age + prio, rossi, dist = "lognormal",
               control = survreg.control(rel.tolerance = 1e-13))
out$lognormal_dfbeta <- unname(residuals(fit, "dfbeta")[1:6, 2:4])

# Standardized risks, with the covariates taken as fixed.
fit <- coxph(Surv(week, arrest) ~ fin + age + prio, rossi, ties = "breslow", x = TRUE, control = tight)
risk <- function(value) {
  1 - colMeans(riskRegression::predictCox(fit, transform(rossi, fin = value), times = c(20, 50))$survival)
}
out$risks <- list(treated = risk(1), untreated = risk(0))

jsonlite::write_json(out, "tests/reference/diagnostics.json", digits = 10, auto_unbox = TRUE, dataframe = "columns")
