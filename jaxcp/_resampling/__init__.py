"""Schemes of resampling, and the route from a scheme and a statistic to draws."""
