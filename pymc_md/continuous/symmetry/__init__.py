"""The relabellings and sign flips that leave a model unchanged."""
