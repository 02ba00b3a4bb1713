"""Reading from Kafka and publishing to it."""
