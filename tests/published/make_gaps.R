# Writes r_gaps.json: kernels and surveys on a panel in which single firms, and all, lack years.
# Run in this folder with fixest, plm, sandwich and survey installed.
suppressMessages({library(fixest); library(plm); library(sandwich); library(survey)})
data("EmplUK", package = "plm")
d <- subset(EmplUK, year != 1980 & (firm + year) %% 7 != 0)
data("Seatbelts")
belts <- transform(as.data.frame(Seatbelts), t = 1:192)[-(50:53), ]
f <- log(emp) ~ log(wage) + log(capital)
fe <- log(emp) ~ log(wage) + log(capital) | firm + year
pooled <- lm(f, d)
within <- plm(f, d, index = c("firm", "year"), model = "within")
series <- log(drivers) ~ log(kms) + PetrolPrice
panel <- ~firm + year
design <- function(...) svydesign(data = transform(d, rate = sector / 20), weights = ~output, ...)
cases <- list(
  fixest_nw = vcov(feols(fe, d, NW(3) ~ firm + year)),
  fixest_nw_weights = vcov(feols(fe, d, "NW", weights = ~output, panel.id = panel)),
  fixest_dk_weights = vcov(feols(fe, d, "DK", weights = ~output, panel.id = panel)),
  fixest_dk_no_adj = vcov(feols(fe, d, DK(2) ~ year, ssc = ssc(K.adj = FALSE))),
  fixest_nw_k_none = vcov(feols(fe, d, NW(2) ~ firm + year, ssc = ssc(K.fixef = "none", G.adj = FALSE))),
  fixest_series = vcov(feols(series, belts, NW ~ t)),
  plm_nw = vcovNW(within, maxlag = 3),
  plm_nw_default = vcovNW(within),
  plm_scc = vcovSCC(within, maxlag = 3),
  plm_scc_default = vcovSCC(within),
  sandwich_dk = vcovPL(pooled, cluster = panel, lag = 3),
  sandwich_dk_default = vcovPL(pooled, cluster = panel),
  sandwich_series = NeweyWest(lm(series, belts), lag = 5, prewhite = FALSE, adjust = TRUE),
  survey_rates = vcov(svyglm(f, design(ids = ~firm, strata = ~sector, fpc = ~rate))),
  survey_recurring = vcov(svyglm(f, design(ids = ~year, strata = ~sector, nest = TRUE))),
  survey_rows = vcov(svyglm(f, design(ids = ~1)))
)
figures <- lapply(cases, function(v) sqrt(diag(v)))
figures$cd <- suppressWarnings(pcdtest(within, test = "cd"))$statistic
lines <- sapply(figures, function(x) paste(sprintf("%.15g", x), collapse = ", "))
packages <- c("fixest", "plm", "sandwich", "survey")
versions <- paste(packages, sapply(packages, function(p) format(packageVersion(p))), collapse = ", ")
lines <- c(sprintf(' "source": "R %s; see make_gaps.R"', versions), sprintf(' "%s": [%s]', names(lines), lines))
writeLines(c("{", paste(lines, collapse = ",\n"), "}"), "r_gaps.json")
