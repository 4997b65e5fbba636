"""From a statistic to a p-value: long-run variances, densities, limit laws and resampling."""
