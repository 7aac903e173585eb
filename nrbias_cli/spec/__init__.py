"""From YAML to typed, frozen objects that remember their lines."""
