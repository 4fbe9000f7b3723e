"""The public classes, and the driver that chains the layers for them. Import them from `ckdsl`."""
