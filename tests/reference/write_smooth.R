# Writes smooth.json. From the project's root:
#   Rscript tests/reference/write_smooth.R
# Needs survival, mgcv and jsonlite.
suppressMessages({ library(survival); library(mgcv) })
set.seed(1)
n <- 800
# On evenly spaced values our splines are mgcv's "cr", and their penalties are proportional.
even <- function() sample(rep(seq(-2, 1.9, 0.1), n / 40))
data <- data.frame(a = round(even(), 1), b = round(even(), 1), x = rbinom(n, 1, 0.5))
life <- with(data, (rexp(n) / exp(sin(1.5 * a) + 0.3 * b^2 + 0.5 * x - 0.7))^(1.4 + 0.5 * x))
data <- transform(data, time = round(pmin(life, 3), 4) + 0.00005, event = 1 * (life < 3))
cuts <- seq(0.25, 2.75, 0.25)
d <- survSplit(Surv(time, event) ~ ., data, cut = cuts, episode = "j", start = "t0")
d <- transform(d, exposure = time - t0, at = j / 4 - 0.125)
last <- d$j == 12
d$at[last] <- weighted.mean((d$t0 + d$time)[last] / 2, d$exposure[last])
d$cell <- model.matrix(~ factor(j) - 1, d)
values <- c(-3, -1.5, -0.55, 0.5, 1.5, 2.5)
tight <- gam.control(epsilon = 1e-10, efs.tol = 1e-7)
steps <- list(cell = list(crossprod(diff(diag(12)))))

contrasts <- function(fit, rows) {
  list(coef = drop(rows %*% coef(fit)), se = sqrt(rowSums((rows %*% vcov(fit)) * rows)))
}
describe <- function(fit, frame) {
  new <- frame[rep(1, length(values) + 1), ]
  new$a <- c(values, 0)
  rows <- predict(fit, new, type = "lpmatrix")
  rows <- sweep(rows[seq_along(values), ], 2, rows[nrow(rows), ])
  table <- summary(fit)$s.table
  c(contrasts(fit, rows), list(edf = unname(table[, "edf"]), statistic = unname(table[, 3]),
    x = c(coef(fit)[["x"]], sqrt(vcov(fit)["x", "x"])), sp = unname(fit$sp[1])))
}
rates <- event ~ cell - 1 + x + s(a, bs = "cr") + s(b, bs = "cr") + offset(log(exposure))
fit <- function(formula, family, ...) gam(formula, family, d, method = "REML", control = tight, ...)
out <- list(versions = format(packageVersion("mgcv")), data = as.list(data), values = values)
out$free <- describe(fit(rates, poisson, optimizer = "efs"), d)
out$auto <- describe(fit(rates, poisson, optimizer = "efs", paraPen = steps), d)
out$reml <- describe(fit(rates, poisson, paraPen = steps), d)
trials <- event ~ cell - 1 + x + s(a, bs = "cr") + s(b, bs = "cr")
out$logit <- describe(fit(trials, binomial, optimizer = "efs", paraPen = steps), d)
cox <- gam(time ~ x + s(a, bs = "cr") + s(b, bs = "cr"), cox.ph, data, weights = event, control = tight)
out$cox <- describe(cox, data)

timed <- fit(event ~ cell - 1 + s(at, by = x, bs = "cr") + offset(log(exposure)), poisson)
new <- transform(d[match(1:12, d$j), ], x = 1)
rows <- predict(timed, new, type = "lpmatrix")
rows[, 1:12] <- 0
out$timed <- c(contrasts(timed, unname(rows)), list(edf = summary(timed)$edf))
jsonlite::write_json(out, "tests/reference/smooth.json", digits = 10, auto_unbox = TRUE)
