"""What several products trade or earn: shares, CDS and cash, made from a market's tables."""
