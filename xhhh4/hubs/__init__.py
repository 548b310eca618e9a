"""The model-output tables of hubverse forecast hubs."""
