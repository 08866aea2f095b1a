"""The largest inputs accepted. Each is checked before the work that it guards begins."""

FORMULA_CHARACTERS = 100_000
FORMULA_NESTING = 40
FORMULA_MODELS = 2_000  # from stepwise terms and several outcomes
POLYNOMIAL_DEGREE = 25
FITS = 50_000  # models times split values
COLUMNS = 10_000  # of one model, dummies included
DESIGN_SHARE_OF_MEMORY = 0.8  # of physical memory, for one model's columns
CLUSTER_DIMENSIONS = 10  # 2^10 − 1 terms
LEVERAGE_LEVELS = 10_000  # connected, outside the largest effect; for hc2 and hc3
PARTITIONED_SYSTEM_ENTRIES = 200_000_000  # of the Schur complement, summed over partitions
