"""The multi-price hotel: guests choose among the offered room and fare products by multinomial logit (MNL)."""
