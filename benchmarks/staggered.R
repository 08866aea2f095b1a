# Times one of R's staggered estimators. did and fixest give the average and the event study;
# didimputation would need a second fit for the events, so it gives the average alone.
arguments <- commandArgs(TRUE)
data <- as.data.frame(data.table::fread(arguments[1]))
data$cohort <- as.numeric(data$cohort)
fixest::setFixest_nthreads(parallel::detectCores())

estimators <- list(
  callaway_santanna = function() {
    cells <- did::att_gt(
      "y", "time", "unit", "cohort", xformla = as.formula(paste("~", arguments[3])), data = data,
      control_group = "notyettreated", base_period = "universal", bstrap = FALSE, cband = FALSE
    )
    did::aggte(cells, "dynamic")
    overall <- did::aggte(cells, "simple")
    c(overall$overall.att, overall$overall.se)
  },
  imputation = function() {
    found <- didimputation::did_imputation(data, "y", "cohort", "time", "unit")
    c(found$estimate, found$std.error)
  },
  sun_abraham = function() {
    fit <- fixest::feols(y ~ sunab(cohort, time) | unit + time, data, cluster = ~unit)
    aggregate(fit, "att")[1, 1:2]
  }
)
invisible(loadNamespace(if (arguments[2] == "imputation") "didimputation" else "did"))
suppressMessages(library(fixest))
seconds <- system.time(att <- estimators[[arguments[2]]]())[["elapsed"]]
cat(jsonlite::toJSON(list(seconds = seconds, att = unname(att)), auto_unbox = TRUE, digits = NA))
