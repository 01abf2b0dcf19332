source("record.R")
library(MASS)
library(nnet)
library(pscl)
library(glmmTMB)
panel <- data("panel")
housing <- transform(data("housing"), Sat = factor(Sat, c("Low", "Medium", "High")))
table <- function(fit) c(coef(fit), sqrt(diag(vcov(fit))), logLik(fit))
choice <- multinom(choice ~ x + z + a, panel, weights = time, reltol = 1e-15, maxit = 1000, trace = FALSE)
record("multinomial", c(t(coef(choice)), sqrt(diag(vcov(choice))), logLik(choice)))
record("multinomial probabilities", predict(choice, panel[1:3, ], "probs"))
for (link in c("logistic", "probit", "cloglog")) record_call(link, bquote(with(
  list(fit = polr(Sat ~ Infl * Cont + offset(0.3 * (Type == "Tower")), housing, Freq, method = .(link), Hess = TRUE, control = list(reltol = 1e-15))),
  c(coef(fit), fit$zeta, sqrt(diag(vcov(fit))), logLik(fit)))))
grade <- polr(factor(grade) ~ x + z, panel, control = list(reltol = 1e-15))
record("ordinal probabilities", predict(grade, panel[1:3, ], "probs"))
unparallel <- function(b) {
  below <- cbind(0, plogis(cbind(1, panel$x, panel$z) %*% matrix(b, 3)), 1)
  -2 * sum(log(below[cbind(seq_len(nrow(panel)), panel$grade + 1)] - below[cbind(seq_len(nrow(panel)), panel$grade)]))
}
record("proportional odds", deviance(grade) - nlminb(c(rbind(grade$zeta, -coef(grade)[1], -coef(grade)[2])), unparallel)$objective)
share <- glmmTMB(share ~ x + a, panel, beta_family(), dispformula = ~z, weights = time)
record("beta", c(unlist(fixef(share)), sqrt(diag(vcov(share, full = TRUE))), logLik(share)))
for (model in c("zeroinfl", "hurdle")) for (dist in c("poisson", "negbin")) {
  fit <- eval(bquote(.(as.name(model))(visits ~ x + a + offset(log(time)) | z, panel, dist = .(dist), reltol = 1e-15)))
  record_call(paste(model, dist), bquote(table(.(fit$call))))
  record_call(paste(model, dist, "predictions"), bquote(with(list(fit = .(fit$call)), c(
    predict(fit, panel[1:3, ]), predict(fit, panel[1:3, ], "prob", at = 0:2), residuals(fit, "pearson")[1:3]))))
}
record("sandwich", sqrt(diag(sandwich::sandwich(zeroinfl(visits ~ x | z, panel, reltol = 1e-15)))))
record("rootogram", colSums(predict(hurdle(visits ~ x | z, panel, dist = "negbin", reltol = 1e-15), type = "prob"))[1:6])
