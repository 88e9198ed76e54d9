"""The SDK's client: queries, writes, subscriptions and the spool."""
