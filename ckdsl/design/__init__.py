"""Columns as the features of a regression, for tests, knockoffs under `any` and effects alike."""
