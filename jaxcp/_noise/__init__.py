"""From residuals to a model of their dependence: long-run variances and autocorrelations."""
