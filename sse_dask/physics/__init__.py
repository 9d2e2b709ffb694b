"""Models, baths, drives and states as frozen values, and the problems that are posed with them."""
