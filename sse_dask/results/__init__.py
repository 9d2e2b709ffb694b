"""The dataset and the store."""
