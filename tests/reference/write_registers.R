# Writes registers.json: a made-up cancer register, and R's results for it. From the project's root:
#   Rscript tests/reference/write_registers.R
# Needs survival, Epi, popEpi, relsurv and jsonlite.
suppressMessages({ library(survival); library(Epi); library(popEpi); library(relsurv) })
set.seed(1)
YEAR <- 365.241

# tests/registers.py has the same population rates.
population <- function(sex, age) exp(-10 + 0.095 * age - 0.4 * (sex - 1))
n <- 600
patients <- data.frame(sex = sample(2, n, TRUE), age = round(runif(n, 50, 88), 2), late = rbinom(n, 1, 0.4))
other <- mapply(function(sex, age) {
  edges <- c(age, (floor(age) + 1):130)
  total <- c(0, cumsum(diff(edges) * population(sex, floor(edges[-length(edges)]))))
  approx(total, edges - age, rexp(1))$y
}, patients$sex, patients$age)
cancer <- rweibull(n, 0.8, 9 * exp(-patients$late - 0.02 * (patients$age - 70)))
censored <- pmin(runif(n, 2, 14), 6)
patients$time <- pmax(round(pmin(other, cancer, censored), 3), 0.002) - 0.0005
patients$dead <- as.integer(pmin(other, cancer) < censored)
out <- list(versions = R.version.string, patients = patients)

# Dickman's Poisson model, whose link takes off the expected deaths.
excess <- function(formula, d, expected) {
  family <- poisson()
  family$linkfun <- function(mu) log(mu - expected)
  family$linkinv <- function(eta) expected + exp(eta)
  family$mu.eta <- exp
  start <- c(-2, rep(0, ncol(model.matrix(formula, d)) - 1))
  fit <- glm(formula, family, d, start = start, control = glm.control(1e-15, 200))
  # glm's errors are from the expected information; these are from the observed.
  x <- model.matrix(fit)
  net <- fitted(fit) - expected
  share <- net / fitted(fit)
  bread <- solve(crossprod(x, x * (net - fit$y * share * (1 - share))))
  list(fit = fit, bread = bread, scores = x * (fit$y * share - net))
}
terms <- function(model, names, covariance = model$bread) {
  list(coef = unname(coef(model$fit)[names]), se = unname(sqrt(diag(covariance))[names]))
}
d <- survSplit(Surv(time, dead) ~ ., transform(patients, id = seq_len(n), exit = time), cut = c(1, 2, 4), episode = "j")
d <- transform(d, years = time - tstart, known = population(sex, floor(age + exit)), j = factor(j))
model <- excess(dead ~ j + late + age + offset(log(years)), d, d$known * d$years)
out$plain <- c(terms(model, c("late", "age")), list(baseline = unname(exp(coef(model$fit)[1] + c(0, coef(model$fit)[2:4])))))
by_site <- rowsum(model$scores, (d$id - 1) %% 30)
out$clustered <- terms(model, c("late", "age"), model$bread %*% crossprod(by_site) %*% model$bread * 30 / 29)
out$constant <- terms(excess(dead ~ late + age + offset(log(years)), d, d$known * d$years), c("late", "age"))
by_interval <- excess(dead ~ j + j:late + age + offset(log(years)), d, d$known * d$years)
out$by_interval <- terms(by_interval, c(paste0("j", 1:4, ":late"), "age"))

cells <- aggregate(cbind(dead, years, expected = known * years) ~ j + late + sex, d, sum)
cells$since <- c(0, 1, 2, 4)[cells$j]
table <- excess(dead ~ j + late + sex + offset(log(years)), cells, cells$expected)
pearson <- sum(residuals(table$fit, "pearson")^2)
out$cells <- cells[names(cells) != "j"]
out$table <- c(terms(table, c("late", "sex")), deviance = deviance(table$fit), pearson = pearson, df = df.residual(table$fit))

quasi <- glm(dead ~ j + sex + offset(log(years)), quasipoisson, cells, control = glm.control(1e-15, 200))
row <- summary(quasi)$coefficients["sex", ]
out$quasi <- list(coef = row[[1]], se = row[[2]], p = row[[4]], dispersion = summary(quasi)$dispersion,
                  deviance_p = pchisq(deviance(quasi), df.residual(quasi), lower.tail = FALSE))

# Net survival by stage: relsurv in continuous time, and popEpi by month.
times <- c(1, 3, 5)
yearly <- lapply(1:2, function(sex) matrix(exp(-population(sex, 0:130)), 131, 30))
rates <- transrate(yearly[[1]], yearly[[2]], yearlim = c(1990, 2019), int.length = 1)
in_days <- with(patients, data.frame(time = time * YEAR, dead, late, sex, age = age * YEAR, year = as.Date("2000-01-01")))
fit <- summary(rs.surv(Surv(time, dead) ~ late, in_days, rates, add.times = times * YEAR), times = times * YEAR)
out$relsurv <- list(survival = fit$surv, se = fit$std.err)

lexis <- with(patients, Lexis(entry = list(fot = 0, age = age, per = 2000), duration = time, entry.status = 0L,
                              exit.status = dead, data = data.frame(sex, late)))
hazards <- expand.grid(sex = 1:2, per = 1990:2019, age = 0:130)
hazards$haz <- population(hazards$sex, hazards$age)
fit <- survtab(Surv(fot, lex.Xst) ~ late, data = lexis, surv.type = "surv.rel", relsurv.method = "pp",
               breaks = list(fot = (0:60) / 12), pophaz = hazards)
fit <- as.data.frame(fit)[round(fit$Tstop, 6) %in% times, ]
out$popEpi <- list(survival = fit$r.pp, se = fit$SE.r.pp)

writeLines(jsonlite::toJSON(out, digits = NA, auto_unbox = TRUE, dataframe = "columns"), "tests/reference/registers.json")
