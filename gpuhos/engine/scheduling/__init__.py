"""What runs where, and in which order: plans, passes and backends."""
