"""Limit laws, and the CUSUM of scores."""
