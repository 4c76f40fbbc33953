"""river, Prometheus, Spark and data frames."""
