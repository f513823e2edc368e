"""What a fitted hypothesis suggests to the search: other blocks, other laws, or a plainer model."""
