"""Cell, fading and harvest models that draw instances."""
