"""The families that exist for two variables only. Each file has one record and its model."""
