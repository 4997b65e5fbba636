"""False alarms, power and coverage of the defaults, beside their peers."""
