"""From rows to a design: intervals, coded covariates, and the layout that holds them."""
