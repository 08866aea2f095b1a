# Fits each case of a folder with fixest, and writes one line of JSON for each.
suppressMessages({
  library(fixest)
  library(jsonlite)
})
setFixest_notes(FALSE)
setFixest_nthreads(1)
folder <- commandArgs(TRUE)[1]

as_formula <- function(text) if (is.null(text)) NULL else as.formula(text)

# Far tighter than fixest's defaults, which leave errors near 1e-4.
NEGBIN <- list(deriv.tol = 1e-10, deriv.iter = 1e4, opt.control = list(rel.tol = 1e-14))
glm_options <- function(family) {
  families <- list(
    poisson = poisson(), logit = binomial(), probit = binomial("probit"), gamma = Gamma("log")
  )
  list(family = families[[family]], glm.tol = 3e-13, glm.iter = 300)
}

fit_case <- function(case, formula) {
  data <- read.csv(file.path(folder, case$file), na.strings = "")
  if (!is.null(case$subset) && grepl("[ (][lfd]\\(", formula)) {
    # fixest fails on lags beside `subset`. A missing outcome selects the same rows.
    outcome <- sub(" .*", "", formula)
    data[!eval(as.formula(case$subset)[[2]], data) %in% TRUE, outcome] <- NA
    case$subset <- NULL
  }
  arguments <- list(
    as.formula(formula), data, panel.id = ~ firm + year,
    vcov = if (grepl("~", case$vcov)) as.formula(case$vcov) else case$vcov,
    weights = as_formula(case$weights), subset = as_formula(case$subset),
    fixef.rm = case$singletons, fixef.tol = 1e-11, fixef.iter = 1e5, ssc = do.call(ssc, case$ssc)
  )
  fitting <- feols
  if (!is.null(case$family)) {
    arguments$offset <- as_formula(case$offset)
    arguments$fixef.rm <- if (case$singletons == "none") "infinite_coef" else "perfect_fit"
    fitting <- if (case$family == "negbin") fenegbin else feglm
    arguments <- c(arguments, if (case$family == "negbin") NEGBIN else glm_options(case$family))
  }
  fit <- do.call(fitting, Filter(Negate(is.null), arguments))
  table <- coeftable(fit)
  slopes <- rownames(table) != ".theta"
  table <- table[slopes, , drop = FALSE]
  r2 <- if (is.null(case$family)) r2(fit, "r2") else NA
  if (!is.null(fit$iv_residuals) && !is.null(fit$weights)) {
    # r2() leaves the weights out of this sum alone, so that it changes with their scale.
    r2 <- 1 - sum(fit$weights * fit$iv_residuals^2) / fit$ssr_null
  }
  unrepaired <- vcov(fit, vcov = arguments$vcov, ssc = arguments$ssc, vcov_fix = FALSE)
  list(
    unrepaired = I(diag(unrepaired)[slopes]),
    names = I(rownames(table)), coef = I(table[, 1]), se = I(table[, 2]), p = I(table[, 4]),
    nobs = nobs(fit), r2 = unname(r2), converged = !isFALSE(fit$convStatus),
    deviance = deviance(fit)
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
