"""An exact test of fit: copies of the data that share its statistic, and ways to tell them apart."""
