"""The modes as a model: its terms, its sensors and its warnings."""
