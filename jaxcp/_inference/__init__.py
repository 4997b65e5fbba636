"""From a statistic to a result, with a p-value from a limit law or from draws."""
