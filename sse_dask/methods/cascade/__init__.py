"""The cascade, which follows a relaxation over any number of decades."""
