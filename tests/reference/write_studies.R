# Writes studies.json: the cohort and official statistics studies, done in R. From the root:
#   Rscript tests/reference/write_studies.R
# Needs Epi, sandwich and jsonlite.
suppressMessages({ library(Epi); library(sandwich) })
read <- function(name) read.csv(file.path("examples/studies/data", paste0(name, ".csv")))
years <- function(date) 1970 + as.numeric(as.Date(date, "%Y-%m-%d")) / 365.25
tight <- glm.control(epsilon = 1e-13, maxit = 100)
out <- list(versions = R.version.string)

people <- read("diabetes")
for (name in c("born", "diagnosed", "insulin", "exit")) people[[name]] <- years(people[[name]])
people <- subset(people, diagnosed - born >= 40 - 1e-9)
people$group <- cut(people$diagnosed - people$born + 1e-9, c(40, 60, 75, 120))
# Lexis drops a death on the day of diagnosis, so those live a few seconds.
people$exit <- pmax(people$exit, people$diagnosed + 1e-7)
lexis <- Lexis(
  entry = list(year = diagnosed, age = diagnosed - born, duration = 0), exit = list(year = exit),
  exit.status = factor(died, 0:1, c("alive", "dead")), data = people, tol = 1e-10, notes = FALSE
)
band <- function(data, clock, starts) {
  starts[findInterval(data[[clock]] + data$lex.dur / 2, starts)]
}

bands <- list(age = c(0, seq(45, 95, 5)), duration = c(0, 1, 5), year = c(1995, 2000, 2005))
d <- cutLexis(lexis, lexis$insulin, "year", new.state = "insulin", precursor.states = "alive")
for (clock in names(bands)) d <- splitLexis(d, bands[[clock]], clock)
cells <- data.frame(sex = d$sex, insulin = d$lex.Cst == "insulin")
for (clock in names(bands)) cells[[clock]] <- factor(band(d, clock, bands[[clock]]))
fit <- glm(
  d$lex.Xst == "dead" ~ sex + insulin + duration + year + age, poisson, cells,
  offset = log(d$lex.dur), control = tight
)
out$cohort <- list(coef = unname(coef(fit)[2:7]), se = unname(sqrt(diag(vcov(fit)))[2:7]))

denmark <- read("denmark")
d <- splitLexis(splitLexis(lexis, 0:99, "age"), 1995:2010, "year")
cell <- match(
  paste(d$sex, band(d, "age", 0:99), band(d, "year", 1995:2010)),
  with(denmark, paste(sex, age, year))
)
rate <- denmark$deaths / denmark$years
out$cohort$expected <- as.vector(tapply(rate[cell] * d$lex.dur, d$group, sum))

men <- subset(denmark, sex == "M" & age >= 40)
fit <- glm(deaths ~ year + factor(age), quasipoisson, men, offset = log(years), control = tight)
out$trend <- list(
  coef = coef(fit)[["year"]], quasi = sqrt(vcov(fit)[2, 2]),
  by_year = sqrt(vcovCL(fit, men$year, type = "HC0")[2, 2])
)

jsonlite::write_json(out, "tests/reference/studies.json", digits = 12, auto_unbox = TRUE, pretty = TRUE)
