source("record.R")
models <- list(
  normal = quote(glm(mpg ~ wt * factor(cyl) + hp, gaussian, data("mtcars"), control = tight)),
  gamma = quote(glm(mpg ~ wt * factor(cyl) + hp, Gamma("log"), data("mtcars"), control = tight)),
  poisson = quote(glm(carb ~ wt * factor(cyl) + hp, poisson, data("mtcars"), control = tight)),
  "quasi-poisson" = quote(glm(carb ~ wt * factor(cyl) + hp, quasipoisson, data("mtcars"), control = tight)))
upper <- ~ . + qsec + factor(gear) + hp:qsec
everything <- ~ (wt + hp + qsec + factor(am))^2 + wt * factor(cyl) + disp
tests <- function(table) c(table$Deviance, table$Df[-1], table[-1, ncol(table)])
for (name in names(models)) {
  fit <- models[[name]]
  for (test in c("Chisq", "F")) {
    record_call(paste(name, "anova", test), bquote(with(list(a = anova(.(fit), test = .(test))), c(a[, 4], a$Df[-1], a[-1, ncol(a)]))))
    record_call(paste(name, "drop1", test), bquote(tests(drop1(.(fit), test = .(test)))))
    record_call(paste(name, "add1", test), bquote(tests(add1(.(fit), .(upper), test = .(test)))))
  }
  record_call(paste(name, "between"), bquote(anova(update(.(fit), . ~ wt), update(.(fit), . ~ wt + hp), .(fit),
    test = .(if (name == "poisson") "Chisq" else "F"))[-1, .(if (name == "poisson") 5 else 6)]))
  if (name == "quasi-poisson") next
  record_call(paste(name, "drop1 AIC"), bquote(drop1(.(fit))$AIC))
  for (direction in c("both", "backward", "forward")) for (k in c("aic", "bic"))
    record_call(paste(name, "step", direction, k), bquote(step(.(fit), list(lower = ~ hp, upper = .(everything)),
      direction = .(direction), k = .(if (k == "aic") 2 else quote(log(32))), trace = 0)$anova[["Resid. Dev"]]))
}
record("housing", MASS::loglm(Freq ~ Sat * Infl * Type + Sat * Cont, data("housing"))[c("lrt", "df")])
recoded <- quote(glm(mpg ~ wt:hp + wt:factor(cyl) + qsec, gaussian, data("mtcars")))
record_call("recoded drop1", bquote(tests(drop1(.(recoded), test = "F"))))
record_call("recoded step", bquote(step(.(recoded), trace = 0, k = log(32), list(lower = ~ 1, upper = ~ .))$anova[["Resid. Dev"]]))
record("no intercept drop1", tests(drop1(glm(mpg ~ 0 + factor(cyl) + factor(am), gaussian, data("mtcars")), test = "F")))
record("recoded add1", tests(add1(glm(mpg ~ qsec, gaussian, data("mtcars")), ~ . + wt:hp + wt:factor(cyl), test = "F")))
