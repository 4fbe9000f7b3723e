"""The public classes: thin, over the layers above. Import them from `ckdsl`."""
