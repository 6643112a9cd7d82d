"""One date of a fund, from a real book: its orders, its risk and what is coming."""
