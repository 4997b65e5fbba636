"""Dividing a series into parts: costs, candidates and the searches over them."""
