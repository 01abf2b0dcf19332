source("record.R")
suppressMessages({library(lme4); library(glmmTMB); library(mgcv); library(sandwich)})
panel <- data("panel")
sleep <- data("sleepstudy")
close <- lmerControl(optimizer = "bobyqa", optCtrl = list(rhoend = 1e-10), check.conv.singular = "ignore")
slopes <- lmer(Reaction ~ Days + (Days | Subject), sleep, control = close)
record("slopes", c(fixef(slopes), sqrt(diag(vcov(slopes))), logLik(slopes), AIC(refitML(slopes))))
record("effects", with(as.data.frame(ranef(slopes)), c(sort(condval), sort(condsd))))
record("intervals", confint(profile(slopes, which = 1:3), quiet = TRUE))
record("weighted", with(list(fit = lmer(sales ~ x + (1 | firm) + (1 | year), panel, weights = time, control = close)), c(fixef(fit), logLik(fit), fitted(fit)[1:3])))

# Small unbalanced parts of the panel. The better of two optimisers stands for R.
shapes <- c("(1 | year)", "(1 + x | year)", "(1 + x || year)", "(1 | year) + (1 | firm)", "(1 | a/year)")
best <- function(seed) {
  part <- panel[(seq_len(nrow(panel)) * (seed + 7)) %% 997 < 40 + 13 * (seed %% 11), ]
  kind <- seed %/% 5 %% 4 + 1
  formula <- as.formula(paste(c("sales", "orders", "won", "visits")[kind], "~ x +", shapes[seed %% 5 + 1]))
  family <- list(gaussian, poisson, binomial, nbinom2)[[kind]]
  tried <- function(fit) tryCatch(suppressMessages(fit), error = function(e) NA)
  max(tried(-glmmTMB(formula, part, family, REML = kind == 1)$fit$objective),
      if (kind == 1) tried(logLik(lmer(formula, part, control = close))), -Inf, na.rm = TRUE)
}
record("designs", sapply(0:199, best))

absorbed <- settled(glm(orders ~ x + z + factor(year) + a, poisson, panel))
record("absorbed", c(coef(absorbed)[2:3], sqrt(diag(vcov(absorbed)))[2:3], deviance(absorbed), AIC(absorbed), fitted(absorbed)[1:3]))
record("clustered", sqrt(diag(vcovCL(absorbed, panel$site, type = "HC1")))[2:3])

curve <- gam(wavy ~ s(x, bs = "cr") + s(u, bs = "ps") + z, data = panel, method = "REML")
beyond <- data.frame(x = c(0.5, 2, 3), u = 6, z = 0)
record("smooths", c(deviance(curve), summary(curve)$edf, predict(curve, beyond)))
record("surface", with(gam(wavy ~ s(x, z), data = panel, method = "REML"), c(deviance, sum(edf))))
record("weighted gamma", with(gam(cost ~ s(x), Gamma("log"), panel, weights = time, method = "REML"), c(deviance, sum(edf))))
record("together", with(gam(count ~ s(x) + s(firm, bs = "re") + a, poisson, transform(panel, firm = factor(firm)), method = "REML"), c(deviance, sum(edf[!grepl("firm", names(edf))]))))
noise <- function(x) summary(gam(y ~ s(x, bs = "cr") + s(z, bs = "cr"), method = "REML",
  data = data.frame(x, z = rnorm(150), y = sin(x) + 0.5 * rnorm(150))))$s.pv[2]
set.seed(1)
record("noise", ecdf(replicate(400, noise(0:149 / 25)))(c(0.25, 0.5, 0.75)))

record("two-way", sqrt(diag(vcovCL(absorbed, panel[c("site", "part")], type = "HC0", cadjust = FALSE, multi0 = FALSE)))[2:3])
cycle <- data("mcycle")
bends <- outer(cycle$times, (1:10) * max(cycle$times) / 11, function(x, knot) pmax(x - knot, 0))
record("bends", with(gam(accel ~ times + bends, data = cycle, paraPen = list(bends = list(diag(10))), method = "REML"), c(deviance, fitted.values[51:53])))
