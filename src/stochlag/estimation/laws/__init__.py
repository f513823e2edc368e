"""Laws, which are terms that hold parameters: a quick regression that says which of them are worth a full fit."""
