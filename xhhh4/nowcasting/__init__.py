"""Late reports: from the releases of the counts to samples of what they will come to."""
