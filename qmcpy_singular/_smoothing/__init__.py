"""`Smoothed`: exact changes of variables and splits, and the pilot that chooses among them."""
