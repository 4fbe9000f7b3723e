"""Columns as the features of a regression. The tests, the knockoffs under `any` and the effects share them."""
