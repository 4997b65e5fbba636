"""What comes out: results, their tables and printing, and corrections for many tests."""
