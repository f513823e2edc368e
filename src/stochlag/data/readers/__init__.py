"""From users' files and arrays to a Recording. `reading.read` is the way in."""
