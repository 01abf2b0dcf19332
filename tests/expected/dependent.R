source("record.R")
library(nlme)
library(survival)
# Every seventh row is missing, which leaves gaps in time.
mares <- transform(data("ovary"), day = ave(Time, Mare, FUN = seq_along))[-seq(3, 308, 7), ]
structures <- list(ar1 = function(at) corAR1(at, ~ day | Mare, fixed = TRUE), ar2 = function(at) corARMA(at, ~ day | Mare, p = 2, fixed = TRUE),
  uniform = function(at) corCompSymm(at, ~ 1 | Mare, fixed = TRUE))
# gls settles only five digits of a correlation, so take Newton's steps on its likelihood.
polished <- function(name, method, at) {
  fit <- function(at) gls(follicles ~ Time + I(Time^2), mares, structures[[name]](at), method = method)
  value <- function(at) c(logLik(fit(at)))
  slope <- function(at) apply(diag(1e-5, length(at)), 1, function(step) (value(at + step) - value(at - step)) / 2e-5)
  for (round in 1:6) at <- at - solve(optimHess(at, value), slope(at))
  c(coef(summary(fit(at)))[, 1:2], at, value(at))
}
starts <- list(ar1 = 0.77, ar2 = c(0.65, 0.15), uniform = 0.33)
for (name in names(starts)) for (method in c("ML", "REML")) record_call(paste(name, method), bquote(polished(.(name), .(method), .(starts[[name]]))))
fixed <- gls(follicles ~ Time + I(Time^2), mares, corAR1(0.6, ~ day | Mare, fixed = TRUE))
record("whitened", residuals(fixed, "normalized")[1:20])
record("autocorrelations", ACF(fixed, 4, "normalized")$ACF)

seizures <- data("epilepsy")[-c(2, 11, 12), ]
gee <- geepack::geeglm(y ~ trt + lbase + period, poisson, seizures, id = subject, corstr = "exchangeable", control = geepack::geese.control(1e-13, 100))
record("gee", c(coef(summary(gee))[, 1:2], gee$geese$alpha))
independent <- glm(y ~ trt + lbase + period, poisson, seizures)
record("qic", sum(poisson()$dev.resids(seizures$y, fitted(gee), 1)) + 2 * sum(diag(crossprod(model.matrix(independent) * sqrt(c(fitted(gee)))) %*% vcov(gee))))

gehan <- transform(data("gehan"), lower = ifelse(weeks < 3, NA, weeks), upper = ifelse(relapsed == 0, NA, ifelse(weeks > 10, weeks + 2, weeks)))
responses <- list(right = quote(Surv(weeks, relapsed)), left = quote(Surv(weeks, relapsed, type = "left")), interval = quote(Surv(lower, upper, type = "interval2")))
survival <- function(fit) c(coef(fit), if (fit$dist != "exponential") fit$scale, sqrt(diag(vcov(fit))) * c(1, 1, fit$scale)[1:nrow(vcov(fit))], logLik(fit), predict(fit, type = "quantile", p = 0.9)[42])
for (dist in c("exponential", "weibull", "logistic", "loglogistic", "lognormal", "gaussian")) for (kind in names(responses)) record_call(paste(dist, kind),
  bquote(survival(survreg(.(responses[[kind]]) ~ group, gehan, dist = .(dist), control = survreg.control(100, 1e-14)))))
record("robust", sqrt(diag(vcov(survreg(Surv(weeks, relapsed) ~ group, gehan, robust = TRUE, control = survreg.control(100, 1e-14)))))[1:2])
record("strata", with(list(fit = survreg(Surv(weeks, relapsed) ~ group + strata(group), gehan, control = survreg.control(100, 1e-14))), c(coef(fit), logLik(fit))))

record("herds", with(list(fit = lme4::glmer(cbind(incidence, size - incidence) ~ factor(period) + (1 | herd), data("cbpp"), binomial, nAGQ = 25,
  control = lme4::glmerControl("bobyqa", tolPwrss = 1e-13, optCtrl = list(rhoend = 1e-11)))), c(lme4::fixef(fit), fit@theta, sqrt(diag(as.matrix(vcov(fit)))), -2 * logLik(fit))))
record("chi-squared", qchisq(1e-30, 1e5, lower.tail = FALSE))
