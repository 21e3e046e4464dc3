"""The change behind an alarm: its date, its size, and whether it matters."""
