# Jointly Gaussian columns with any mean and covariance. It needs more than twice as many rows as columns;
# rows with a blank response count.
covariates like("gene*") ~ gaussian

# The genes' means may differ between batches. The batch is never tested.
given batch

response recovered ~ binary
select fdr = 0.2
