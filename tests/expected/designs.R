# Model matrices of random formulas: each column's sum of x * sin(row), signed as R signs it,
# and then which coefficients glm aliases.
source("record.R")
library(splines)
mixed <- data("mixed")
columns <- function(formula) {
  fit <- glm(formula, data = mixed)
  x <- model.matrix(fit)
  c(colSums(x * sin(seq_len(nrow(x)))), is.na(coef(fit)))
}
atoms <- c("a", "b", "c", "x", "z", "a", "b", "x", "factor(k)", "log(z)", "I(x > 0)", "poly(x, 2)",
           "scale(z)", "ns(z, df = 2)", "I(x * z)")
terms_of <- function(depth) {
  if (depth == 0 || runif(1) < 0.2) return(sample(atoms, 1))
  left <- terms_of(depth - 1)
  right <- terms_of(depth - 1)
  operator <- sample(c("+", "+", "+", ":", ":", "*", "*", "/", "-", "%in%", "^"), 1)
  if (operator == "^") return(sprintf("(%s + %s)^2", left, right))
  sprintf(sample(c("(%s) %s (%s)", "%s %s %s", "%s %s (%s)"), 1), left, operator, right)
}
set.seed(1)
random <- replicate(400, sprintf(sample(c("y ~ %s", "y ~ %s", "y ~ 0 + %s", "y ~ %s - 1"), 1), terms_of(sample(3, 1))))
written <- c("y ~ .", "y ~ .^2 - x:z", "y ~ . - a + a:x", "y ~ 1 * a", "y ~ a - 1 + 1", "y ~ -1 + x + a:b", "y ~ x:a + b - 1",
  "y ~ bs(x, df = 5)", "y ~ bs(x, degree = 2, knots = c(-1, 0.5))", "y ~ bs(z, df = 6, intercept = TRUE) - 1",
  "y ~ ns(x, df = 4) * b", "y ~ ns(x, knots = c(0, 1), Boundary.knots = c(-1.5, 1.5))", "y ~ ns(z, 3, intercept = TRUE) - 1",
  "y ~ poly(z, 5)", "y ~ poly(z, 3, raw = TRUE):a", "y ~ scale(x, center = FALSE) + scale(z, scale = FALSE)",
  "y ~ log(z, 3) + log2(z + 1) + log10(k) + log1p(w) + exp(x) + sqrt(z) + abs(x)",
  "y ~ I(-x^2) + I(2^-x) + I(x > 0 & z < 2 | w == 1) + I(!(k == 10))", "y ~ I(a == \"a2\") * x")
for (formula in unique(c(written, random))) {
  if (ncol(model.matrix(as.formula(formula), mixed)) <= 60) record_call(formula, bquote(columns(.(str2lang(formula)))))
}
record("y ~ factor(a, contrasts = \"sum\") * b", columns(y ~ C(a, sum) * b))
record("y ~ factor(a, contrasts = \"helmert\"):x + x", columns(y ~ C(a, helmert):x + x))
record("y ~ factor(w, contrasts = \"poly\") * b", columns(y ~ ordered(w) * b))
record("y ~ factor(c, ref = \"q\")", columns(y ~ relevel(c, "q")))
record("y ~ factor(k, levels = c(30, 2, 10))", columns(y ~ factor(k, levels = c(30, 2, 10))))
