"""Funds: choosing and sizing bonds on one capital, on the engine's one loop and ledger."""
