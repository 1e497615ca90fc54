"""All that the engine knows of `distributed`. Only `clients` puts off importing it."""
