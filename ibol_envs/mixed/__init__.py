"""Mixed markets: each reset draws the stock, the prices, the tastes and the arrivals anew."""
