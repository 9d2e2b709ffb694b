"""What to start from, apply and read for each question. Nothing here knows how states are evolved."""
