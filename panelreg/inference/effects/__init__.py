"""What a fit implies beyond its coefficients: marginal effects, joint tests, bounds."""
