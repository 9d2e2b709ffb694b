"""A constant H with Lindblad terms and no bath, solved by linear algebra on the Lindbladian."""
