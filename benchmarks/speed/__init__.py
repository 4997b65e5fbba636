"""Speed beside peers, the wait for a first result, and growth in time and memory."""
