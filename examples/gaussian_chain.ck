# Which of 150 measurements along a spectrum explain y? There are only 200 rows, too few for a Gaussian
# with any covariance (that needs 2p + 1), so the model says what is known about the dependence:
# each wavelength depends on the others only through its two neighbours.
covariates x[1..150] ~ gaussian(precision = banded(1))

# The kind of response is read from its values, and the output says which it took.
response y
