source("record.R")
library(MASS)
fits <- list(
  normal = glm(Ozone ~ Temp + Wind + factor(Month), gaussian, data("airquality"), weights = Day, na.action = na.exclude),
  gamma = settled(glm(Ozone ~ Temp + Wind + factor(Month), Gamma("log"), data("airquality"), na.action = na.exclude)),
  poisson = settled(glm(Ozone ~ Temp + Wind + factor(Month), poisson, data("airquality"), na.action = na.exclude)),
  probit = settled(glm(I(Ozone > 30) ~ Temp + Wind + factor(Month), binomial("probit"), data("airquality"), na.action = na.exclude)))
first <- function(x) x[1:12]
# Where the profile's scaled deviance reaches the chi-squared quantile. confint only interpolates this.
profiled <- function(fit) sapply(c(-4, 4), function(side) uniroot(function(b) {
  held <- glm.fit(model.matrix(fit)[, -3], fit$y, fit$prior.weights, offset = b * model.matrix(fit)[, 3], family = fit$family, control = tight)
  (held$deviance - deviance(fit)) / summary(fit)$dispersion - qchisq(0.95, 1)
}, coef(fit)[3] + c(0, side * sqrt(vcov(fit)[3, 3])), tol = 1e-13)$root)
for (name in names(fits)) {
  say <- function(what, expr) record_call(paste(name, what), do.call(substitute, list(substitute(expr), list(fit = bquote(fits[[.(name)]])))))
  say("residuals", lapply(c("response", "working", "pearson", "deviance"), function(type) first(residuals(fit, type))))
  say("standardised", list(first(rstandard(fit)), first(rstandard(fit, type = "pearson")), first(rstudent(fit))))
  say("influence", list(first(replace(hatvalues(fit), is.na(fitted(fit)), NA)), first(cooks.distance(fit))))
  say("partial", residuals(fit, "partial")[1:12, ])
  say("sandwich", lapply(c("HC0", "HC1", "HC2", "HC3"), function(type) sandwich::vcovHC(fit, type)))
  say("clustered", sandwich::vcovCL(fit, data("airquality")$Day, type = "HC0"))
  say("vif", car::vif(fit)[, 1])
  say("wald", car::linearHypothesis(fit, c("Temp + Wind = 0", "factor(Month)6 = 0.1"), test = "Chisq")[2, 3:4])
  say("delta", car::deltaMethod(fit, "-Temp / Wind")[1:2])
  say("ratio", exp(confint.default(fit)[3, ]))
  say("profile", profiled(fit))
  say("confint", suppressMessages(confint(fit, "Wind")))
  say("ratio test", anova(settled(update(fit, . ~ I(Temp - Wind) + factor(Month) + offset(0.05 * Wind), start = NULL)), fit, test = "Chisq")[2, 5])
  say("score test", statmod::glm.scoretest(settled(update(fit, . ~ . - Wind, start = NULL)), model.matrix(fit)[, "Wind"])^2)
  say("link test", deviance(fit) - deviance(update(fit, . ~ . + I(predict(fit)^2), start = NULL, control = tight)))
  say("deletion", coef(fit) - coef(update(fit, subset = -c(1, 30), start = NULL, control = tight)))
}
record("dfbeta", dfbeta(fits$normal)[1:4, ])
trees <- data("trees")
record("inverse-gaussian quantiles", with(list(fit = settled(glm(Volume ~ Girth, inverse.gaussian("log"), trees))),
  qnorm(statmod::pinvgauss(trees$Volume, fitted(fit), dispersion = summary(fit)$dispersion))))
record("gamma quantiles", statmod::qres.gamma(settled(glm(Volume ~ Girth, Gamma("log"), trees)), summary(settled(glm(Volume ~ Girth, Gamma("log"), trees)))$dispersion))
girls <- settled(glm(cbind(Menarche, Total - Menarche) ~ Age, binomial, data("menarche")))
record("ed50", with(list(dose = dose.p(girls)), c(dose, attr(dose, "SE"))))
record("binomial anscombe", with(girls, sqrt(prior.weights) * beta(2/3, 2/3) * (pbeta(y, 2/3, 2/3) - pbeta(fitted.values, 2/3, 2/3)) / (fitted.values * (1 - fitted.values))^(1/6)))
record("goodness", pchisq(c(deviance(girls), sum(residuals(girls, "pearson")^2)), 23, lower.tail = FALSE))

quine <- data("quine")
table <- function(fit) c(coef(summary(fit, dispersion = if (inherits(fit, "negbin")) 1))[, 1:2], deviance(fit))
nb <- glm.nb(Days ~ Eth + Age, quine, control = glm.control(1e-13, 100))
record("negative binomial", c(table(nb), AIC(nb), nb$theta, attr(theta.ml(quine$Days, fitted(nb), limit = 100, eps = 1e-12), "SE")))
record("negative binomial test", anova(glm.nb(Days ~ Eth, quine, control = glm.control(1e-13, 100)), nb)[2, 8])
record("fixed shape", AIC(glm(Days ~ Eth + Age, negative.binomial(2), quine, control = tight)))
tweedie <- function(p) settled(eval(bquote(glm(Days ~ Eth + Age, statmod::tweedie(.(p), 0), quine))))
record("tweedie", table(tweedie(1.3)))
exact <- function(power) with(list(mean = fitted(tweedie(power))), optimize(function(phi) -2 * sum(mgcv::ldTweedie(quine$Days, mean, p = power, phi = phi)[, 1]), c(0.5, 20), tol = 1e-10)$objective)
record("tweedie power", optimize(exact, c(1.1, 1.9), tol = 1e-9))
for (link in c("logit", "probit", "cloglog")) record_call(paste("firth", link), bquote(table(glm(part ~ x + g, binomial(.(link)), data("hard"),
  method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12, maxit = 1000))))
record("firth poisson", table(glm(none ~ x + g, poisson, data("hard"), method = brglm2::brglmFit, type = "AS_mean", epsilon = 1e-12, maxit = 1000)))
spread <- function(slope) nlme::gls(Volume ~ Girth, trees, weights = nlme::varExp(form = ~ Height, fixed = slope), method = "ML")
slope <- uniroot(function(slope) logLik(spread(slope + 1e-5)) - logLik(spread(slope - 1e-5)), c(0.001, 0.1), tol = 1e-13)$root
record("double", c(coef(spread(slope)), 2 * log(spread(slope)$sigma), 2 * slope, logLik(spread(slope))))
record("tweedie profile", exact(1.4) - optimize(exact, c(1.1, 1.9), tol = 1e-9)$objective)
