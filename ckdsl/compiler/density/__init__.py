"""A family's density -> its sufficient statistic, its base measure and its transform to the reals."""
