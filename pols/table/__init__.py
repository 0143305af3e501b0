"""Tables as people save them, read once into numbers. PyArrow and openpyxl do the parsing."""
