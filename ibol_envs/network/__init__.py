"""Networks: each type of customer has its own offers, and an offer uses any amounts of any resources."""
