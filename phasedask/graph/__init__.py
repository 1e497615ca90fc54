"""The Graph type, the conversions into it, and its division into shards."""
