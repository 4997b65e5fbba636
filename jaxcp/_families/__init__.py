"""A folder for each question. No family imports another."""
