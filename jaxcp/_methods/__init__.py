"""One module for each family of tests: its public functions and its result."""
