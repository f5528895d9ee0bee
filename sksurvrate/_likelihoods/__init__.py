"""One likelihood a module: its value and derivatives, how it is maximized, and its curves."""
