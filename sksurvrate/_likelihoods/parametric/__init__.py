"""Laws of the time of the event that have a few parameters."""
