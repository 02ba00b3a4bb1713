"""Events as Kafka messages, JSON lines and rows of tables."""
