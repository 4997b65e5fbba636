"""Fitting seasons."""
