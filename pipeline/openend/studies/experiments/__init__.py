"""False alarms, power and delay on simulated samples."""
