"""Learning the noise from a batch."""
