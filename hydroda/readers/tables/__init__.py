"""Tables of text: their encoding, columns, numbers and times."""
