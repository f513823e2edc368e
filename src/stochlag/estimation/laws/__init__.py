"""Terms that hold parameters: a quick search for the laws that the data call for, and a race of the best."""
