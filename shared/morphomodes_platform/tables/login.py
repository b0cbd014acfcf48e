"""Who users are to their institute's provider."""
