# Times fixest on the columns that programs.py wrote. Arguments: folder, model, variance, family.
arguments <- commandArgs(trailingOnly = TRUE)
suppressMessages(library(fixest))
setFixest_nthreads(0)
setFixest_notes(FALSE)

read_column <- function(file) {
  switch(tools::file_ext(file),
    text = readLines(file),
    integer = readBin(file, "integer", file.size(file) / 4),
    double = readBin(file, "double", file.size(file) / 8)
  )
}
files <- list.files(arguments[1], full.names = TRUE)
data <- as.data.frame(setNames(lapply(files, read_column), tools::file_path_sans_ext(basename(files))))
model <- as.formula(arguments[2])
variance <- as.formula(arguments[3])
estimate <- switch(arguments[4],
  none = feols,
  poisson = fepois,
  function(...) feglm(..., family = binomial(arguments[4]))
)

# Resident bytes, now or at their peak; known on Linux only.
resident <- function(key) {
  if (!file.exists("/proc/self/status")) return(NaN)
  1024 * as.numeric(gsub("\\D", "", grep(key, readLines("/proc/self/status"), value = TRUE)))
}
invisible(gc())
before <- resident("VmRSS")

# As in timing.py: the first call only warms up, unless it is very slow.
times <- c()
repeats <- 50
while (length(times) <= repeats && sum(times[-1]) < 10) {
  gc()
  start <- Sys.time()
  fit <- estimate(model, data, vcov = variance)
  errors <- se(fit)
  times <- c(times, as.numeric(Sys.time() - start, units = "secs"))
  if (length(times) == 1) memory <- resident("VmHWM") - before
  if (times[1] > 20) break
}
best <- if (length(times) > 1) min(times[-1]) else times[1]
cat(sprintf("%.17g", c(best, memory, coef(fit), errors)), "\n")
