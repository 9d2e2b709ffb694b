"""What a cascade starts from: a polaron memory of the fast part of the bath."""
