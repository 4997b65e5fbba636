"""Calendars, times and their order. No statistics."""
