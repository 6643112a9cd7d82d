"""Short calls on a basket of stocks, knocked out at a barrier: one position for each start date."""
