"""Models, baths, drives and states as frozen values, and closed-form theory."""
