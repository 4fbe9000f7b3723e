"""Selection from sums alone: what a site writes of its rows, and the run that pools what the sites wrote."""
