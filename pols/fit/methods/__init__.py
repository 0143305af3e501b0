"""The fitting methods, each from a standardised table to an estimate."""
