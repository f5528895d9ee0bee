# Writes r.json, the numbers that the tests compare with. From the project's root:
#   Rscript tests/reference/write.R
# Needs survival, sandwich, survey, lme4, riskRegression and jsonlite.
suppressMessages({ library(survival); library(sandwich); library(survey); library(lme4); library(prodlim) })
read <- function(name) read.csv(file.path("sksurvrate/datasets/data", paste0(name, ".csv")))
tight <- glm.control(epsilon = 1e-14, maxit = 100)
out <- list(versions = R.version.string)

# tests/support.py adds the same made-up columns.
rossi <- within(read("rossi"), {
  id <- seq_along(week) - 1
  site <- id %% 24
  region <- site %% 4
  w <- 1 + (id %% 5) / 4
  wing <- c("east", "north", "west")[id %% 3 + 1]
})
episodes <- function(formula, data, cuts, end) {
  d <- survSplit(formula, data, cut = cuts, episode = "j", start = "t0", end = "t1", event = "d")
  edges <- c(0, cuts, end)
  d <- transform(d, time = t1 - t0, mid = (edges[j] + edges[j + 1]) / 2, j = factor(j))
  # In a trend, the open last interval stands at the mean time of its exposure.
  last <- d$t1 > max(cuts)
  transform(d, at = ifelse(last, weighted.mean((t0 + t1)[last] / 2, time[last]), mid))
}
estimates <- function(fit, terms, v = vcov(fit)) {
  list(coef = unname(coef(fit)[terms]), se = unname(sqrt(diag(v))[terms]))
}
poisson_fit <- function(formula, d, terms, w = rep(1, nrow(d))) {
  d$weight <- w
  fit <- glm(update(formula, . ~ . + offset(log(time))), poisson, d, weights = weight, control = tight)
  loglik <- sum(w * (d$d * log(fitted(fit) / d$time) - fitted(fit)))
  c(estimates(fit, terms), loglik = loglik, df = fit$rank, fit = list(fit))
}
keep <- function(x) x[names(x) != "fit"]

split <- episodes(Surv(week, arrest) ~ ., rossi, c(13, 26, 39), 52)
main <- c("fin", "age", "prio")
rates <- paste0("j", 1:4)
plain <- poisson_fit(d ~ 0 + j + fin + age + prio, split, main)
out$episodes <- list(count = nrow(split), time = unname(tapply(split$time, split$j, sum)))
out$plain <- keep(plain)
out$plain_baseline <- estimates(plain$fit, rates)
out$factors <- keep(poisson_fit(
  d ~ 0 + j + age + wing + wing:age, transform(split, wing = relevel(factor(wing), "north")),
  c("age", "wingeast", "wingwest", "age:wingeast", "age:wingwest"), split$w
))
out$strata <- keep(poisson_fit(d ~ 0 + j:wing + fin + age + prio, split, main))
out$by_interval <- keep(poisson_fit(
  d ~ 0 + j + j:fin + age + prio, split, c(paste0(rates, ":fin"), "age", "prio")
))
out$trends <- keep(poisson_fit(
  d ~ 0 + j + fin + I(fin * at) + age + I(age * log(at)) + prio, split,
  c("fin", "I(fin * at)", "age", "I(age * log(at))", "prio")
))
out$constant <- keep(poisson_fit(d ~ fin + age + prio, split, main))
out$linear <- keep(poisson_fit(d ~ at + fin + age + prio, split, main))
out$log <- keep(poisson_fit(d ~ log(at) + fin + age + prio, split, main))
out$log_with_trend <- keep(poisson_fit(
  d ~ log(at) + fin + age + I(age * at) + prio, split, c("fin", "age", "I(age * at)", "prio")
))
heart <- read("heart")
stanford <- c("age", "year", "surgery", "transplant")
out$heart <- keep(poisson_fit(
  d ~ 0 + j + age + year + surgery + transplant,
  episodes(Surv(start, stop, event) ~ ., heart, c(30, 100, 365), 1800), stanford
))

out$by_row <- estimates(plain$fit, main, vcovCL(plain$fit, split$id, type = "HC0"))
out$by_site <- estimates(plain$fit, main, vcovCL(plain$fit, split$site, type = "HC0"))
design <- svydesign(~site, strata = ~region, weights = ~w, data = split)
model <- d ~ 0 + j + fin + age + prio + offset(log(time))
surveyed <- svyglm(model, design, family = quasipoisson, control = tight)
out$survey <- estimates(surveyed, main)
out$survey_baseline <- estimates(surveyed, rates)
survival30 <- svycontrast(surveyed, quote(
  exp(-(13 * exp(j1) + 13 * exp(j2) + 4 * exp(j3)) * exp(fin + 25 * age + 3 * prio))
))
out$survey_survival <- c(coef(survival30), SE(survival30))
out$survey_domain <- estimates(
  svyglm(model, subset(design, site > 2), family = quasipoisson, control = tight), main
)

cox <- function(fit, inflation = 1) {
  c(estimates(fit, seq_along(coef(fit)), vcov(fit) * inflation), loglik = fit$loglik[2])
}
exact <- coxph.control(eps = 1e-11, iter.max = 50, toler.chol = 1e-13)
for (ties in c("efron", "breslow")) {
  f <- Surv(week, arrest) ~ fin + age + prio
  fit <- coxph(f, rossi, ties = ties, control = exact)
  curve <- summary(survfit(fit, data.frame(fin = 1, age = 25, prio = 3)), times = c(10, 30.5, 52))
  out[[ties]] <- list(
    plain = cox(fit), survival = curve$surv, survival_se = curve$std.err,
    weighted = cox(coxph(f, rossi, weights = w, ties = ties, robust = FALSE, control = exact)),
    strata = cox(coxph(update(f, . ~ . + strata(wing)), rossi, ties = ties, control = exact)),
    robust = cox(coxph(f, rossi, weights = w, cluster = site, ties = ties, control = exact), 24 / 23),
    heart = cox(coxph(
      Surv(start, stop, event) ~ age + year + transplant + strata(surgery), heart,
      cluster = id, ties = ties, control = exact
    ), 103 / 102),
    by_interval = cox(coxph(
      Surv(t0, t1, d) ~ I(fin * (t0 < 26)) + I(fin * (t0 >= 26)) + age + prio, split,
      cluster = id, ties = ties, control = exact
    ), 432 / 431)
  )
}

for (link in c("logit", "cloglog")) {
  fit <- glm(d ~ 0 + j + fin + age + prio, binomial(link), split, control = tight)
  out[[link]] <- c(estimates(fit, main), loglik = as.numeric(logLik(fit)))
}
out$logit_trend <- estimates(
  glm(d ~ log(mid) + fin + I(fin * mid) + age + prio, binomial, split, control = tight),
  c("fin", "I(fin * mid)", "age", "prio")
)
out$logit_survey <- estimates(
  svyglm(d ~ 0 + j:wing + fin + age + prio, design, family = quasibinomial, control = tight), main
)

cgd <- episodes(Surv(tstart, tstop, status) ~ ., read("cgd"), c(100, 250), 439)
mixed <- glmer(
  d ~ 0 + j + treat + steroids + offset(log(time)) + (1 | id), cgd, poisson, nAGQ = 25,
  control = glmerControl("bobyqa", optCtrl = list(rhoend = 1e-10), tolPwrss = 1e-12)
)
out$glmer <- list(
  coef = unname(fixef(mixed)[4:5]), se = unname(sqrt(diag(vcov(mixed)))[4:5]),
  log_baseline = unname(fixef(mixed)[1:3]), log_variance = as.numeric(VarCorr(mixed)$id)
)

mgus <- within(read("mgus2"), {
  cause <- factor(ifelse(pstat == 1, 2, death), 0:2, c("none", "death", "progression"))
})
at <- c(24, 60, 120, 240)
out$aalen_johansen <- t(summary(survfit(Surv(ptime, cause) ~ 1, mgus), times = at)$pstate)
states <- coxph(Surv(ptime, cause) ~ age + sex, mgus, id = id, ties = "breslow", control = exact)
curves <- survfit(states, data.frame(age = 70, sex = "M"))
out$cox_incidence <- t(curves$pstate[findInterval(at, curves$time), 1, ])
stacked <- do.call(rbind, lapply(c("death", "progression"), function(k) {
  own <- transform(mgus, ended = cause == k, k = k)
  episodes(Surv(ptime, ended) ~ ., own, c(12, 60, 120), 424)
}))
out$shared_shape <- keep(poisson_fit(
  d ~ 0 + j + k + k:age + k:I(1 * (sex == "M")), stacked,
  paste0(rep(c("kdeath", "kprogression"), each = 2), c(":age", ":I(1 * (sex == \"M\"))"))
))

dead <- mgus[, c("futime", "death")]
at <- c(12, 60.5, 120, 240)
risk <- 1 - exp(-outer(exp(0.06 * (mgus$age - 70)), at / 130))
out$brier <- riskRegression::Score(
  list(risk), Surv(futime, death) ~ 1, dead, times = at, metrics = "brier", null.model = FALSE,
  se.fit = FALSE
)$Brier$score$Brier
by_wing <- Surv(t0, t1, d) ~ I(fin * (t0 < 26)) + I(fin * (t0 >= 26)) + age + prio + strata(wing)
out$concordance <- concordance(coxph(by_wing, split, control = exact))$concordance

f <- Surv(week, arrest) ~ fin + age + prio
for (law in c("exponential", "weibull", "lognormal", "loglogistic")) {
  control <- survreg.control(rel.tolerance = 1e-13)
  fit <- survreg(f, rossi, dist = law, control = control)
  robust <- survreg(f, rossi, weights = w, dist = law, control = control)
  # survreg's own cluster= leaves the weights out of the scores.
  influence <- rowsum(rossi$w * residuals(robust, "dfbeta"), rossi$site)
  own <- function(fit, v = vcov(fit)) {
    others <- c(1, if (law != "exponential") 5)
    c(estimates(fit, 2:4, v), list(
      others = unname(c(coef(fit), log(fit$scale))[others]), others_se = unname(sqrt(diag(v))[others])
    ))
  }
  out$survreg[[law]] <- list(
    plain = c(own(fit), loglik = fit$loglik[2]), robust = own(robust, crossprod(influence) * 24 / 23),
    quartile = unname(predict(fit, data.frame(fin = 1, age = 25, prio = 3), "quantile", p = 0.25))
  )
}
out$shared_effect <- keep(poisson_fit(
  d ~ 0 + j + k + age + k:I(1 * (sex == "M")), stacked,
  c("age", "kdeath:I(1 * (sex == \"M\"))", "age", "kprogression:I(1 * (sex == \"M\"))", "kprogression")
))
out$gompertz_steps <- estimates(
  poisson_fit(d ~ at + fin + age + prio, split, main)$fit, c("(Intercept)", "at")
)

lonely <- svydesign(
  ~site, strata = ~region, weights = ~w, data = transform(split, region = ifelse(site < 6, 10 + site, region))
)
for (rule in c("centre", "certainty")) {
  options(survey.lonely.psu = if (rule == "centre") "adjust" else rule)
  out[[paste0("lonely_", rule)]] <- estimates(svyglm(model, lonely, family = quasipoisson, control = tight), main)
}

jsonlite::write_json(out, "tests/reference/r.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
