"""Monte Carlo on the rules themselves, with the true laws and no state graph."""
