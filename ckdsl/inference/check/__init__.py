"""An exact test of fit: copies of the data with the same sufficient statistic, and ways to tell them apart."""
