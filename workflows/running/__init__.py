"""What all studies share: running and storing them, assembling their datasets, and drawing."""
