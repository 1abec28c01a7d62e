"""Looking after boxes from the desk: their reports, orders for their config and software, and retirement."""
