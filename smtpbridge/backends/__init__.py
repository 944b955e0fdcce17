"""One module for each provider protocol. A backend never sleeps, retries or touches the store."""
