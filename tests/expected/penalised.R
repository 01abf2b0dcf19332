source("record.R")
library(glmnet)
panel <- data("panel")
wide <- data("wide")
x <- model.matrix(~ a + x * z + u, panel)[, -1]
folds <- (seq_len(nrow(panel)) - 1) %% 5 + 1
exact <- function(...) glmnet(..., thresh = 1e-20, maxit = 1e7)
record("lambdas", exact(x, panel$hit, "binomial", weights = panel$time, alpha = 0.7)$lambda[c(1, 2, 20)])
record("weighted", coef(exact(x, panel$count, "poisson", weights = panel$time, offset = log(panel$time), alpha = 0.5, lambda = 0.03, penalty.factor = c(0, 0, 2, 1, 1, 1))))
record("no intercept", coef(exact(x[, 3:6], panel$sales, intercept = FALSE, lambda = 0.05))[-1])
glmnet.control(epsnr = 1e-14, mxitnr = 200)
record("gamma", coef(exact(x, panel$cost, Gamma("log"), lambda = 0.02, alpha = 0.8)))
record("wide", with(exact(as.matrix(wide[names(wide) != "y"]), wide$y), c(lambda[c(1, 30)], df[c(10, 30, 60)], ((1 - dev.ratio) * nulldev)[c(10, 30, 60)])))
record("validation", with(cv.glmnet(x, panel$count, family = "poisson", weights = panel$time, foldid = folds, lambda = 0.5 * 0.5^(0:9), thresh = 1e-20), c(cvm, cvsd, lambda.min, lambda.1se)))
