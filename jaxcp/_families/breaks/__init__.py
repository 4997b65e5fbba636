"""When did a regression's coefficients change?"""
