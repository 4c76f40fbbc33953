"""What d is for: error bars for a mean and a trend, and forecasts."""
