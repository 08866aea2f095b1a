"""OLS, fixed effects and 2SLS. Any other family may build on these."""
