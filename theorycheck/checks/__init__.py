"""Put the routes side by side and reach a verdict."""
