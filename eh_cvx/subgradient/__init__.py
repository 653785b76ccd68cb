"""The paper's master iteration, (28) to (32), which stands apart from the dual solver."""
