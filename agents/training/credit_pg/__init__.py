"""`credit-pg`: policy gradient with credit for each subcarrier."""
