source("record.R")
library(nlme)
library(survival)
# Nelder and Mead's method, restarted until it has settled. It gives the point and then the value.
least <- function(f, start) {
  for (round in 1:30) start <- optim(start, f, control = list(reltol = 1e-15, maxit = 5000))$par
  c(start, f(start))
}
record("claims", log(mean(data("claims")$cost)))
record("losses", with(data("losses"), log(tapply(loss, site, mean))))
record("islands", log(mean(data("islands")$area)))
record("traps", with(data("traps"), optimize(function(shape) -sum(dnbinom(flies, shape, mu = ave(flies, site), log = TRUE)), c(0.1, 2), tol = 1e-10)))
marginal <- function(groups, density) -sum(sapply(groups, function(rows) {
  z <- seq(-9, 9, 0.002)
  log(0.002 * sum(dnorm(z) * exp(Reduce(`+`, lapply(seq_len(nrow(rows)), function(i) density(rows[i, ], z))))))
}))
nests <- split(data("nests"), 1:11)
record("nests", optim(c(0.5, 5, 1.3), function(p) marginal(nests, function(row, z) dpois(row$y, exp(p[1] + p[2] * row$x + p[3] * z), log = TRUE)), method = "BFGS", control = list(reltol = 1e-14))[1:2])
tweedie <- function(y, x, start) least(function(p) if (abs(p[1] - 1.5) > 0.45) Inf else -sum(mgcv::ldTweedie(y, exp(drop(x %*% p[-(1:2)])), p = p[1], phi = exp(p[2]))[, 1]), start)
record("premium", with(data("premium"), tweedie(y, cbind(1, x), c(1.5, 4, 5, 1)))[c(1, 5)])
premium <- data("premium")
record("premium at 1.3", with(premium, {
  mean <- fitted(settled(glm(y ~ x, statmod::tweedie(1.3, 0), premium)))
  optimize(function(phi) sum(mgcv::ldTweedie(y, mean, p = 1.3, phi = phi)[, 1]), c(1, 1000), maximum = TRUE, tol = 1e-9)$objective
}))
record("flat tail", coef(settled(glm(c(0, 0, 1, 0, 1, 0, 1, 1, 1) ~ c(0:7, 100), binomial))))
visits <- gls(y ~ x, data("visits"), corCAR1(0.9, ~ t | g), method = "ML")
record("visits", c(coef(visits$modelStruct$corStruct, FALSE), sqrt(vcov(visits)[2, 2])))
record("sleep", logLik(gls(Reaction ~ Days, data("sleepstudy"), corAR1(form = ~ Days | Subject), method = "ML")))
for (order in 3:4) record_call(paste("huron", order), bquote(logLik(gls(y ~ t, data("huron"), corARMA(c(0.9, -0.3, 0, 0)[1:.(order)], p = .(order))))))
# The first age's chance is zero at the optimum, which gives the rate of false positives.
record("menarche", with(data("menarche"), 8 + least(function(p) {
  truth <- plogis(p[1] + p[2] * (Age - 13))
  chance <- (1 - p[3]) * (truth - truth[1]) / (1 - truth[1])
  if (any(chance > 1)) Inf else -2 * sum(dbinom(Menarche, Total, chance, log = TRUE))
}, c(0, 1.6, 0))[4]))
# The lightest mammal's mean is zero at the optimum, which gives the intercept.
record("mammals", with(data("mammals"), least(function(p) sum((brain - (p[1] * p[2] * log(body / min(body)))^(1 / p[1]))^2), c(0.12, 1.7))[c(1, 3)]))
record("light", with(data("light"), least(function(p) {
  chance <- -diff(pweibull(c(lower[1], upper), 1e3 * p[1], 299800 + 100 * p[2], lower.tail = FALSE))
  2 * sum((count * log(count / sum(count) * sum(chance) / chance))[count > 0])
}, c(3, 1))[c(1, 3)]))
record("squared mean", coef(summary(settled(glm(Days ~ Eth + Age, quasi("log", "mu^2"), data("quine"), start = c(3, 0, 0, 0, 0)))))[, 1:2])
record("status", with(survreg(Surv(weeks, relapsed + 1) ~ group, data("gehan")), c(coefficients, scale)))
record("no status", with(survreg(Surv(weeks) ~ group, data("gehan")), c(coefficients, scale)))
