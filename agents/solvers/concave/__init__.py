"""One slot under any concave utility of the users' rates. search.py gives the method."""
