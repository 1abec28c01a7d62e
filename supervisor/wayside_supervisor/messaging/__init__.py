"""The connection to the broker, and the queues and quotas that keep one box from crowding out another."""
