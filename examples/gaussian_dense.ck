# Jointly Gaussian columns with any mean and covariance. It needs more than twice as many rows as columns;
# rows with a blank response count.
covariates like("gene*") ~ gaussian

# The genes' means may differ between batches. The batch is never tested.
given batch

response recovered ~ binary

# Four simultaneous knockoffs let as few as two genes be selected, where one knockoff would need five.
select fdr = 0.2, statistic = mlr, copies = 4
