"""How a fit climbs: start values, steps, and the choice among maxima."""
