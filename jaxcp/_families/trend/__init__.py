"""Does the series drift?"""
