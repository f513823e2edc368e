"""What happened in a record, stretch by stretch: rest, handling, a blow, a free decay, or steady shaking."""
