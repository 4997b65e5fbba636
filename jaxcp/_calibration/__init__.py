"""From a statistic to a p-value: long-run variances, limit laws and resampling."""
