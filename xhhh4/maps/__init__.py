"""Where the units lie: shapes, grid cells, strata and neighbours."""
