# Shared by the scripts beside it. Each prints lines of name, call and values, separated by tabs:
#   cd tests/expected && Rscript glm.R > glm.tsv
options(warn = -1)
data <- function(name) read.csv(sprintf("../../examples/data/%s.csv", name), stringsAsFactors = TRUE)
tight <- glm.control(epsilon = 1e-15, maxit = 500)

# glm's standard errors are one step behind its estimates, so fit again from where it stopped.
settled <- function(fit) update(fit, start = ifelse(is.na(coef(fit)), 0, coef(fit)), control = tight)

record_call <- function(name, call) {
  values <- sub("NA", "NaN", sprintf("%.15g", as.numeric(unlist(eval(call, globalenv())))))
  cat(name, "\t", gsub(" +", " ", deparse1(call)), "\t", paste(values, collapse = " "), "\n", sep = "")
}
record <- function(name, expr) record_call(name, substitute(expr))
