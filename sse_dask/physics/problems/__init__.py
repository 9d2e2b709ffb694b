"""One parameter point together with what is asked about it."""
