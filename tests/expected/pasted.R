source("record.R")
rows <- transform(data("plain"), day = as.Date(day), paid = paid == "True", u = data("gaps")$x, v = data("gaps")$z)
rows$g[c(4, 9)] <- NA
formulas <- c(
  'y ~ I(u > 5 | v > 5)', 'y ~ I(u > 5 & v > 5)', 'y ~ I(!(u > 5) | is.na(g))', 'y ~ x + !is.na(u)',
  'y ~ ifelse(is.na(u), 0, u) + is.na(u)', 'y ~ ifelse(u > 5, v, x)', 'y ~ ifelse(x > 5, "high", "low")',
  'y ~ x * (x > 5)', 'y ~ (x > 3 & z < 6) + h', 'y ~ I(g %in% c("a", "b"))', 'y ~ I(k %in% 2:3)',
  'y ~ floor(x) + ceiling(z) + trunc(x - 5) + sign(z - 4)', 'y ~ round(x) + round(z, 1) + round(t, -1)',
  'y ~ as.integer(x) + as.numeric(flag) + as.numeric(g)', 'y ~ as.factor(k) + I(t %% 7) + I((t - 60) %/% 7)',
  'y ~ as.numeric(factor(g, levels = c("c", "a", "b")))', 'y ~ pmin(x, z, 6) + pmax(u, 5)',
  'y ~ I((x - mean(x)) / sd(x)) + I(z > median(z)) + I((t - min(t)) / (max(t) - min(t)))',
  'y ~ I(x - mean(u, na.rm = TRUE)) + I(z / var(z)) + I(t > quantile(t, 0.3))',
  'y ~ cut(x, 4)', 'y ~ cut(t, c(-Inf, 30, 90, Inf), right = F)', 'y ~ cut(k, 1:4, include.lowest = T)',
  'y ~ cut(z, 3, labels = c("low", "mid", "high"))', 'y ~ cut(z, 5, labels = FALSE)',
  'y ~ relevel(g, ref = "b")', 'y ~ relevel(as.factor(k), "3")', 'y ~ factor(k, ordered = TRUE)',
  'y ~ factor(k, levels = 4:1, labels = c("d", "c", "b", "a"))', 'y ~ factor(flag, labels = c("no", "yes"))',
  'y ~ interaction(g, h)', 'y ~ sin(2*pi*t/12) + cos(2*pi*t/12) + I(pi * x**2)', 'y ~ I(flag == T) + paid',
  'y ~ poly(x, 2, raw = T) + splines::ns(z, 3)', 'y ~ I(day >= "2020-03-15") + I(day < as.Date("2020-02-01"))',
  'y ~ tan(x / 10) + atan(z) + tanh(x - 5) + plogis(z) + qlogis(x / 10) + expm1(z / 5)')
for (text in formulas) record_call(text, bquote(with(list(fit = lm(.(as.formula(text)), rows)), c(nobs(fit), coef(fit)))))
