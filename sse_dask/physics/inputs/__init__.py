"""This package reads and checks what users give: numbers, matrices, functions and the sections that hold them."""
