# Fits each case of a folder with fixest, and writes one line of JSON for each.
suppressMessages({
  library(fixest)
  library(jsonlite)
})
setFixest_notes(FALSE)
setFixest_nthreads(1)
folder <- commandArgs(TRUE)[1]

as_formula <- function(text) if (is.null(text)) NULL else as.formula(text)

fit_case <- function(case, formula) {
  data <- read.csv(file.path(folder, case$file), na.strings = "")
  if (!is.null(case$subset) && grepl("[ (][lfd]\\(", formula)) {
    # fixest fails on lags beside `subset`. A missing outcome selects the same rows.
    data$y[!eval(as.formula(case$subset)[[2]], data) %in% TRUE] <- NA
    case$subset <- NULL
  }
  arguments <- list(
    as.formula(formula), data, panel.id = ~ firm + year,
    vcov = if (grepl("~", case$vcov)) as.formula(case$vcov) else case$vcov,
    weights = as_formula(case$weights), subset = as_formula(case$subset),
    fixef.rm = case$singletons, fixef.tol = 1e-11, fixef.iter = 1e5, ssc = do.call(ssc, case$ssc)
  )
  fit <- do.call(feols, Filter(Negate(is.null), arguments))
  table <- coeftable(fit)
  r2 <- r2(fit, "r2")
  if (!is.null(fit$iv_residuals) && !is.null(fit$weights)) {
    # r2() leaves the weights out of this sum alone, so that it changes with their scale.
    r2 <- 1 - sum(fit$weights * fit$iv_residuals^2) / fit$ssr_null
  }
  unrepaired <- vcov(fit, vcov = arguments$vcov, ssc = arguments$ssc, vcov_fix = FALSE)
  list(
    unrepaired = I(diag(unrepaired)),
    names = I(rownames(table)), coef = I(table[, 1]), se = I(table[, 2]), p = I(table[, 4]),
    nobs = nobs(fit), r2 = unname(r2)
  )
}

attempt <- function(case, formula) {
  tryCatch(
    suppressMessages(suppressWarnings(fit_case(case, formula))),
    error = function(error) list(error = conditionMessage(error))
  )
}

cases <- fromJSON(file.path(folder, "cases.json"), simplifyVector = FALSE)
lines <- vapply(cases, function(case) {
  found <- attempt(case, case$formula)
  if (case$full_rank != case$formula) found$full_rank <- attempt(case, case$full_rank)
  toJSON(found, auto_unbox = TRUE, digits = NA, na = "null")
}, "")
writeLines(lines, file.path(folder, "fixest.jsonl"))
